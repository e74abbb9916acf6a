//! No command deletes or overwrites more of the user's files than it was asked to.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use crate::harness::{Project, skip};

const PROJECT: &str = "
    //- project.conf
    name: test
    min-version: 2.0
    element-path: elements
    options: {extra: {type: bool, description: Extra, default: false}}
    plugins: [{origin: local, path: tools/plugins, elements: [unused]}]
    (@): include/first.yml
    //- include/first.yml
    (@): ../shared/second.yml
    //- ../shared/second.yml
    variables: {name: expanded}
    //- tools/plugins/unused.py
    //- .git/objects/one
    //- elements/app.bst
    {kind: import, sources: [{kind: local, path: own}]}
    //- own/sub/file
    //- elements/more/other.bst
    kind: import
    (?): [{extra: {sources: [{kind: local, path: conditional}]}}]
    //- conditional/file
    //- elements/variable.bst
    {kind: import, sources: [{kind: local, path: 'files/%{name}'}]}
    //- files/expanded/file
    //- elements/broken.bst
    sources: [{kind: local, path: of-broken}
    //- of-broken/file
    //- elements/junction.bst
    {kind: junction, sources: [{kind: local, path: subproject}]}
    //- subproject/project.conf
    //- elements/second.bst
    {kind: import, sources: [{kind: local, path: own}]}
";

#[track_caller]
fn assert_refused(project: &Project, line: &str) {
    project.run(line).fails("stream", "bad-directory");
}

#[test]
fn a_workspace_takes_no_part_of_the_project_with_it() {
    let project = Project::new(PROJECT);
    symlink("own", project.path("link")).unwrap();
    let files = || Vec::from_iter(project.list("").into_iter().filter(|it| !it.starts_with(".bst2")));
    let before = files();
    let folders = "own own/sub link elements elements/more include ../shared tools .git .git/objects \
                   conditional files of-broken subproject";
    for folder in folders.split_whitespace() {
        assert_refused(&project, &format!("workspace open --force --directory {folder} app.bst"));
        project.ok(&format!("workspace open --no-checkout --directory {folder} app.bst"));
        assert_refused(&project, "workspace reset app.bst");
        assert_refused(&project, "workspace close --remove-dir app.bst");
        project.ok("workspace close app.bst");
        assert_eq!(files(), before, "{folder}");
    }
}

#[test]
fn a_workspace_of_its_own_may_lie_anywhere_in_the_project() {
    let project = Project::new(
        "
        //- all.bst
        {kind: import, sources: [{kind: local, path: .}]}
        //- sub.bst
        {kind: junction, sources: [{kind: local, path: sub}]}
        //- sub/project.conf
        {name: sub, min-version: 2.0}
        //- sub/inner.bst
        kind: stack
        //- sub/.git/HEAD
        ",
    );
    project.ok("workspace open --directory work sub.bst");
    project.ok("workspace reset sub.bst");
    project.ok("workspace close --remove-dir sub.bst");
    assert!(!project.path("work").exists());
}

#[test]
fn a_workspace_takes_no_other_with_it() {
    let project = Project::new(PROJECT);
    project.ok("workspace open --directory ../outer app.bst");
    project.ok("workspace open --directory ../outer/inner second.bst");
    assert_refused(&project, "workspace reset app.bst");
    assert_refused(&project, "workspace close --remove-dir app.bst");
    project.ok("workspace reset second.bst");
    project.ok("workspace close --remove-dir --all");

    project.ok("workspace open --directory ../outer app.bst");
    let other = Project::new(PROJECT);
    other.ok(&format!("workspace open --directory {} app.bst", project.path("../outer/theirs").display()));
    assert_refused(&project, "workspace reset app.bst");
    other.ok("workspace close app.bst");
    project.ok("workspace reset app.bst");
}

#[test]
fn one_workspace_that_is_opened_does_not_replace_another() {
    let project = Project::new(PROJECT);
    project.write(&format!("//- elements/app/part.bst\n{}", project.read("elements/app.bst")));
    for force in ["", "--force"] {
        assert_refused(&project, &format!("workspace open {force} app/part.bst app.bst"));
        assert!(project.path("app/part/sub/file").exists());
        project.ok("workspace close --remove-dir app/part.bst");
    }
}

#[test]
fn nothing_is_deleted_through_a_mount() {
    let project = Project::new(PROJECT);
    project.write("//- ../data/precious");
    project.ok("workspace open --directory ../work app.bst");
    project.ok("daemon stop");
    let script = "
        mount --bind ../data ../work/sub || exit 77
        trap '$0 daemon stop' EXIT
        $0 workspace reset app.bst && exit 1
        $0 workspace close --remove-dir app.bst && exit 1
        umount ../work/sub
        mount --bind own ../work
        $0 workspace reset app.bst && exit 1
        exit 0";
    let mut unshare = project.command(Path::new("unshare"), "--user --map-root-user --mount sh -c");
    unshare.arg(script).arg(project.binary("bstc"));
    let ended = project.start(unshare).finish();
    if ended.code == Some(77) {
        return skip("a bind mount in a user namespace");
    }
    ended.ok().says("holds the mount point").says("holds 'own'");
    assert_eq!(project.list("../data"), ["precious"]);
}

#[test]
fn a_tarball_replaces_no_symlink_unasked() {
    let project = Project::new(PROJECT);
    symlink("absent", project.path("out.tar")).unwrap();
    project.run("source checkout --tar out.tar app.bst").exits(255).says("already exists");
}

#[test]
fn a_watch_overwrites_neither_an_edit_nor_the_project() {
    let project = Project::new(PROJECT);
    let mut watch = project.watch("--checkout ../out app.bst");
    watch.round().ok();
    fs::write(project.path("../out/sub/file"), "mine").unwrap();
    project.save("own/sub/file", "built");
    watch.round().fails("checkout-conflict");
    assert_eq!(project.read("../out/sub/file"), "mine");

    project.watch("--checkout . --force app.bst").round().fails("checkout-in-source");
}
