//! Taking turns with the real BuildStream.

use std::path::Path;
use std::process::Command;

use crate::example::hello;
use crate::harness::{Project, assert_contains, buildstream, tool};

const SHOW: &str = "show --format '%{name} %{state} %{full-key} %{artifact-cas-digest}' app.bst";

/// Runs `bst`, or else `bstc`, on the named cache.
#[track_caller]
fn run(project: &Project, bst: Option<&Path>, cache: &str, line: &str) -> String {
    let mut command = bst.map_or_else(|| project.client(line), |bst| project.command(bst, line));
    command.env("XDG_CACHE_HOME", project.path("../caches").join(cache));
    project.start(command).finish().ok().stdout
}

#[test]
fn both_build_the_same_example_and_use_each_others_artifacts() {
    let bst = buildstream();
    let (bst, bstc) = (Some(bst.as_path()), None);
    let project = hello();

    let [theirs, ours] = [(bst, bstc, "theirs"), (bstc, bst, "ours")].map(|(builder, reader, cache)| {
        run(&project, builder, cache, "build app.bst");
        let built = run(&project, builder, cache, SHOW);
        assert_eq!(built.matches(" cached ").count(), 4, "{built}");
        assert_eq!(run(&project, reader, cache, SHOW), built, "reading {cache}");
        run(&project, reader, cache, &format!("artifact checkout --directory ../{cache} app.bst"));
        assert_contains(&run(&project, reader, cache, "artifact log hello.bst"), "-lgreet");
        built
    });
    assert_eq!(ours, theirs);
    assert!(project.path("../ours/usr/bin/hello").is_file());
    tool(
        Command::new("diff")
            .args(["-rq", "--no-dereference", "ours", "theirs"])
            .current_dir(project.path("../")),
    );
}

#[test]
fn a_running_daemon_notices_what_buildstream_builds_and_deletes() {
    let bst = buildstream();
    let project = Project::new(
        "
        //- app.bst
        kind: import
        sources: [{kind: local, path: note}]
        //- note
        ",
    );
    let run_bst = |line| project.start(project.command(&bst, line)).finish().ok();
    assert_ne!(project.show("app.bst", "state"), "cached");
    run_bst("build app.bst");
    assert_eq!(project.show("app.bst", "state"), "cached");
    run_bst("artifact delete app.bst");
    assert_eq!(project.show("app.bst", "state"), "buildable");
}
