//! A client sends its environment, so it talks to no socket that another user has a hand in.
//!
//! `daemon.rs` has the other direction.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{PermissionsExt, lchown, symlink};
use std::os::unix::net::UnixListener;
use std::path::Path;

use crate::harness::{Project, is_root, skip};

const STRANGER: u32 = 65533;

/// `None` unless the test can act as several users.
fn project() -> Option<Project> {
    if !is_root() {
        skip("root, to act as two users");
        return None;
    }
    Some(Project::new("//- app.bst\nkind: stack").for_ordinary_user())
}

fn open_to_all(path: &Path) {
    fs::set_permissions(path, Permissions::from_mode(0o777)).unwrap();
}

#[test]
fn a_socket_that_another_user_serves_is_told_nothing() {
    let Some(project) = project() else { return };
    fs::create_dir(project.path("../run")).unwrap();
    let listener = UnixListener::bind(project.socket()).unwrap();
    open_to_all(&project.socket());
    project.run("show app.bst").fails("app", "foreign-daemon");
    assert_eq!(io::read_to_string(listener.accept().unwrap().0).unwrap(), "");
}

#[test]
fn a_folder_that_another_user_made_first_is_not_used() {
    let Some(project) = project() else { return };
    let folder = project.path("../run");
    fs::create_dir(&folder).unwrap();
    lchown(&folder, Some(STRANGER), None).unwrap();
    for mode in [0o700, 0o777] {
        fs::set_permissions(&folder, Permissions::from_mode(mode)).unwrap();
        project.run("show app.bst").fails("app", "foreign-daemon");
    }
    project.start(project.command(&project.binary("bstd"), "")).finish().exits(1).says("another user");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);

    // It could lead to a socket of the user's own, which the check of the peer would pass.
    let listener = UnixListener::bind(project.path("../other")).unwrap();
    open_to_all(&project.path("../other"));
    symlink("../other", project.socket()).unwrap();
    project.run("show app.bst").fails("app", "foreign-daemon");
    listener.set_nonblocking(true).unwrap();
    assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn nor_is_a_symlink_that_another_user_put_in_its_place() {
    let Some(project) = project() else { return };
    symlink("project", project.path("../run")).unwrap();
    lchown(project.path("../run"), Some(STRANGER), None).unwrap();
    project.run("show app.bst").fails("app", "foreign-daemon");
    project.start(project.command(&project.binary("bstd"), "")).finish().exits(1).says("another user");
    assert_eq!(project.list("."), ["app.bst", "project.conf"]);
}
