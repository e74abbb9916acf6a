//! Where inotify loses events, runs out, or never reports a change.

mod namespaced;

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use nix::sys::signal::{SIGCONT, SIGKILL, SIGSTOP, kill};

use self::namespaced::{NamespacedDaemon, limit};
use crate::harness::{Project, sha256, skip, wait_until};

/// Enough siblings for the daemon to watch most of them before they are asked for.
const PARTS: usize = 40;

/// Not a glob, which would have every folder listed.
fn first_half() -> String {
    (0..PARTS / 2).map(|number| format!("part{number}.bst ")).collect()
}

/// `all.bst` comes out as a copy of `files`.
fn project() -> Project {
    let project = Project::new("");
    for number in 0..PARTS {
        let source = format!("{{kind: local, path: files/{number}, directory: '{number}'}}");
        project.write(&format!("//- part{number}.bst\n{{kind: import, sources: [{source}]}}"));
        project.write(&format!("//- files/{number}/deep/file\n{number}"));
    }
    let parts: Vec<_> = (0..PARTS).map(|number| format!("part{number}.bst")).collect();
    project.write(&format!("//- all.bst\n{{kind: stack, depends: [{}]}}", parts.join(", ")));
    project
}

#[track_caller]
fn edit_every_part(project: &Project, text: &str) {
    for number in 0..PARTS {
        fs::write(project.path(&format!("files/{number}/deep/file")), format!("{text} {number}")).unwrap();
        fs::write(project.path(&format!("files/{number}/{text}")), "").unwrap();
    }
    project.verified_states("all.bst");
}

fn rename(project: &Project, from: &str, to: &str) {
    fs::rename(project.path(from), project.path(to)).unwrap();
}

fn replace_with_copy(project: &Project, path: &str, retired: &str) {
    rename(project, path, retired);
    project.copy(retired, path);
}

/// The daemon gets no event about what `act` does, if it watches the folders in `flooded`.
fn during_overflow(project: &Project, flooded: &[&Path], act: impl FnOnce()) {
    let capacity: usize =
        fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap().trim().parse().unwrap();
    let daemon = project.daemon_pid();
    kill(daemon, SIGSTOP).unwrap();
    wait_until("the daemon to stop", || {
        let mut threads = fs::read_dir(format!("/proc/{daemon}/task")).unwrap().flatten();
        threads.all(|it| fs::read_to_string(it.path().join("stat")).is_ok_and(|it| it.contains(") T ")))
    });
    for folder in flooded {
        // An event that equals the one before it is not queued.
        let paths = ["a", "b"].map(|digit| folder.join(digit.repeat(64)));
        let files = paths.each_ref().map(|path| File::create(path).unwrap());
        files.iter().cycle().take(capacity + 1).for_each(|file| file.set_len(0).unwrap());
        paths.iter().for_each(|path| fs::remove_file(path).unwrap());
    }
    act();
    kill(daemon, SIGCONT).unwrap();
}

#[test]
fn folders_that_were_moved_during_an_overflow_are_watched_anew() {
    let project = project();
    let changes: [fn(&Project); 4] = [
        |it| {
            for (from, to) in [("files/1", "../aside"), ("files/38", "files/1"), ("../aside", "files/38")] {
                rename(it, from, to);
            }
        },
        |it| {
            fs::remove_dir_all(it.path("files/2")).unwrap();
            it.write("//- files/2/deep/file\nnew");
        },
        |it| replace_with_copy(it, "files", "../old-files"),
        |it| replace_with_copy(it, "../project", "../old-project"),
    ];
    for (round, change) in changes.into_iter().enumerate() {
        project.ok(&format!("show {}", first_half()));
        during_overflow(&project, &[&project.root()], || change(&project));
        project.verified_states("all.bst");
        edit_every_part(&project, &format!("round{round}"));
    }
    assert_eq!(project.read("../run/bstd.log").matches("events were lost").count().min(4), 4);
    project.assert_builds_to("all.bst", "files");
}

#[test]
fn an_overflow_leaves_no_watch_on_a_folder_that_has_gone() {
    let project = project();
    project.ok("show all.bst");
    during_overflow(&project, &[&project.root()], || rename(&project, "files", "../old-files"));
    project.run("show all.bst").exits(255);
    let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", project.daemon_pid())).unwrap().flatten();
    let described: String = descriptors.filter_map(|it| fs::read_to_string(it.path()).ok()).collect();
    assert!(described.matches("inotify wd:").count() < PARTS, "{described}");
    assert!(project.status()["watches"].as_u64().unwrap() < PARTS as u64);
}

#[test]
fn a_watch_and_a_waiting_request_see_what_an_overflow_hid() {
    let project = project();
    let mut watch = project.watch("--checkout ../out all.bst");
    watch.round().ok();
    let mut client = project.rpc();
    let mut params = project.params("part3.bst");
    params["format"] = "%{full-key}".into();
    let mut show = 0;
    during_overflow(&project, &[&project.root()], || {
        replace_with_copy(&project, "files", "../old-files");
        project.save("files/3/deep/file", "hidden");
        show = client.begin("show", params);
    });
    assert_eq!(client.response(show)["result"]["elements"][0]["key"], project.show("part3.bst", "full-key"));
    watch.round().ok();
    assert_eq!(project.read("../out/3/deep/file"), "hidden");
    project.save("files/39/deep/file", "later");
    watch.round().ok();
    project.assert_same_files("../out", "files");
}

#[test]
fn losses_from_the_cache_show_after_an_overflow() {
    let project = project();
    let cache = project.path("../cache/buildstream");
    for round in 0..2 {
        project.ok("build all.bst");
        project.verified_states("all.bst");
        let digest = sha256(&project.path("files/5/deep/file"));
        let (shard, refs) = (cache.join("cas/objects").join(&digest[..2]), cache.join("artifacts/refs/test"));
        during_overflow(&project, &[&shard, &refs], || {
            replace_with_copy(&project, "../cache/buildstream/artifacts", &format!("../old-refs{round}"));
            fs::remove_dir_all(refs.join("part6")).unwrap();
            fs::remove_file(shard.join(&digest[2..])).unwrap();
        });
        assert_eq!(project.verified_states("all.bst").matches("cached").count(), PARTS - 1);
        fs::remove_dir_all(refs.join("part7")).unwrap();
        assert_eq!(project.verified_states("all.bst").matches("cached").count(), PARTS - 2);
    }
    project.assert_builds_to("all.bst", "files");
}

fn works_within(script: &str, warning: &str) {
    let project = project();
    let _daemon = NamespacedDaemon::start(&project, script);
    project.run(&format!("show {}", first_half())).ok().says(warning);
    project.verified_states("all.bst");
    assert_ne!(project.status()["polled"], 0);
    edit_every_part(&project, "edited");
    replace_with_copy(&project, "files", "../old-files");
    project.ok("build all.bst");
    project.verified_states("all.bst");
    fs::remove_dir_all(project.path("../cache/buildstream/artifacts/refs/test/part7")).unwrap();
    project.verified_states("all.bst");
    fs::remove_dir_all(project.path("../cache/buildstream/cas/objects")).unwrap();
    edit_every_part(&project, "again");
    project.assert_builds_to("all.bst", "files");
}

#[test]
fn with_no_instance_everything_is_polled() {
    works_within(&limit("instances", 0), "inotify is unavailable");
}

#[test]
fn with_no_watch_everything_is_polled() {
    works_within(&limit("watches", 0), "no inotify watches are left");
}

#[test]
fn watches_may_run_out_among_the_projects_parents() {
    works_within(&limit("watches", 3), "no inotify watches are left");
}

#[test]
fn watches_may_run_out_in_the_middle_of_a_batch() {
    let project = project();
    // Only the parts' own folders count, so that it is known which of them is the last to get a watch.
    for number in 0..PARTS {
        fs::remove_dir_all(project.path(&format!("files/{number}/deep"))).unwrap();
    }
    let most = project.path("files").ancestors().count() + PARTS * 3 / 4;
    let _daemon =
        NamespacedDaemon::start(&project, &format!("{}\n{}", limit("watches", most), limit("instances", 1)));
    project.verified_states("all.bst");
    assert!(project.status()["watches"].as_u64().unwrap() <= most as u64);
    assert_ne!(project.status()["polled"], 0);
    for number in 0..PARTS {
        project.write(&format!("//- files/{number}/deep/file\nnew"));
    }
    project.verified_states("all.bst");
    edit_every_part(&project, "edited");
    project.assert_builds_to("all.bst", "files");
}

#[test]
fn a_watch_polls_until_watches_are_to_be_had() {
    let project = project();
    let daemon = NamespacedDaemon::start(&project, &limit("watches", 0));
    let mut watch = project.watch("--checkout ../out part0.bst");
    watch.round().ok();
    for (text, most) in [("polled", 0), ("watched", 1000)] {
        daemon.run(&limit("watches", most));
        project.save("files/0/deep/file", text);
        watch.round().ok();
        assert_eq!(project.read("../out/0/deep/file"), text);
        assert_eq!(project.status()["watches"] == 0, most == 0);
    }
}

#[test]
fn folders_that_were_watched_ahead_go_with_a_parent_that_has_no_watch() {
    let project = project();
    fs::create_dir_all(project.path("../outer/inner")).unwrap();
    project.copy("../project", "../outer/inner/project");
    project.copy("../outer/inner", "../outer/next");
    let project = project.for_ordinary_user();
    // inotify takes no folder that cannot be listed.
    let set_modes = |mode| {
        for folder in ["../outer", "../outer/inner", "../outer/next"] {
            fs::set_permissions(project.path(folder), Permissions::from_mode(mode)).unwrap();
        }
    };
    set_modes(0o311);
    let show = |options: &str, targets: &str| {
        project.ok(&format!("{options} -C ../outer/inner/project show --format %{{full-key}} {targets}"))
    };
    show("", &first_half());
    for (from, to) in [("inner", "aside"), ("next", "inner"), ("aside", "next")] {
        rename(&project, &format!("../outer/{from}"), &format!("../outer/{to}"));
    }
    show("", "part39.bst");
    project.write("//- ../outer/inner/project/files/39/added");
    let [resident, fresh] = ["", "--no-daemon"].map(|options| show(options, "part39.bst"));
    set_modes(0o755);
    assert_eq!(resident, fresh);
}

#[test]
fn a_write_through_a_new_hard_link_shows() {
    let project = project();
    for (part, link) in ["files/0/deep/twin", "files/9/twin", "twin"].into_iter().enumerate() {
        project.ok("show all.bst");
        fs::hard_link(project.path(&format!("files/{part}/deep/file")), project.path(link)).unwrap();
        fs::write(project.path(link), link).unwrap();
        project.verified_states("all.bst");
    }
    fs::create_dir(project.path("files/3/new")).unwrap();
    fs::hard_link(project.path("files/4/deep/file"), project.path("files/3/new/twin")).unwrap();
    project.ok("show all.bst");
    fs::write(project.path("files/3/new/twin"), "in a folder that was new").unwrap();
    project.assert_builds_to("all.bst", "files");
}

#[test]
fn mounts_and_writes_to_a_mounted_file_show() {
    let project = project();
    project.write("//- ../elsewhere/file\nmounted\n//- files/0/deep/file\nplain");
    File::create(project.path("files/0/a b")).unwrap();
    let daemon = NamespacedDaemon::start(&project, "");
    let show = "show --format %{full-key} part0.bst";
    let mut last = project.ok(show);
    for script in [
        "mount --bind ../elsewhere/file 'files/0/a b'",
        "echo more >> ../elsewhere/file",
        "mount -t tmpfs none files/0/deep",
        "touch files/0/deep/added",
        "umount files/0/deep",
    ] {
        let cache = project.path("../cache");
        let client = format!("HOME='{}' '{}'", cache.display(), project.binary("bstc").display());
        let fresh = daemon.run(&format!("{script}\nenv -i {client} --no-daemon {show}"));
        assert_ne!(fresh, last, "{script}");
        last = project.ok(show);
        assert_eq!(last, fresh, "{script}");
    }
}

#[test]
fn a_killed_daemon_leaves_nothing_in_shared_memory() {
    if !Path::new("/dev/shm").is_dir() {
        return skip("a /dev/shm folder");
    }
    let project = project();
    fs::create_dir(project.path("../shm")).unwrap();
    let _daemon = NamespacedDaemon::start(&project, "mount --bind ../shm /dev/shm");
    project.ok("show all.bst");
    assert_eq!(project.status()["polled"], 0);
    kill(project.daemon_pid(), SIGKILL).unwrap();
    assert_eq!(fs::read_dir(project.path("../shm")).unwrap().count(), 0);
}
