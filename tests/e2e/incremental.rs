//! `--incremental` and `build --verify`.

use serde_json::Value;

use crate::harness::{Project, assert_contains, buildstream, wait_until};

/// `tool.bst` keeps an object in its state, and notices a change only by the source's mtime.
const FILES: &str = "
    //- bstd.yaml
    incremental:
      manual: [target, '%{install-root}/scratch/deep', /var/cache/tool]
    //- tool.bst
    kind: manual
    depends: [base.bst]
    sources: [{kind: local, path: src}]
    config:
      build-commands:
      - mkdir -p target
      - if [ ! -e target/object -o main.c -nt target/object ]; then cp main.c target/object; fi
      - touch -d 2020-01-01 target/object
      - echo run >> target/runs; cp target/runs .
      install-commands: ['cp target/object %{install-root}', 'sh ./extra']
    //- src/main.c
    one
    //- src/extra
    cp runs /buildstream-install
    //- image.bst
    kind: compose
    build-depends: [tool.bst]
";

#[track_caller]
fn built(project: &Project, file: &str) -> String {
    project.build_and_check_out("--incremental tool.bst");
    project.read(&format!("../out/{file}"))
}

#[test]
fn state_persists_outside_keys_and_artifacts_until_it_is_dropped() {
    let project = Project::with_base(FILES);
    assert_eq!(project.show("--incremental tool.bst", "full-key"), project.show("tool.bst", "full-key"));
    assert_eq!(built(&project, "object"), "one\n");
    project.write("//- src/main.c\ntwo");
    assert_eq!((built(&project, "object"), built(&project, "runs")), ("two\n".into(), "run\nrun\n".into()));
    assert_eq!(project.ok("--incremental artifact list-contents tool.bst").matches("scratch").count(), 0);

    assert_contains(&project.ok("incremental list"), "tool.bst");
    project.run("incremental drop tol.bst").fails("stream", "").says("tool.bst");
    project.ok("incremental drop tool.bst");
    assert_eq!(project.ok("incremental list"), "");
    assert_eq!(built(&project, "runs"), "run\n");
}

#[test]
fn only_granted_folders_are_writable() {
    let project = Project::with_base(FILES);
    project
        .write("//- src/extra\ntouch /var/cache/tool/file && ! touch /var/cache/file && ! touch /bin/file");
    project.ok("--incremental build tool.bst");
    project.run("build tool.bst").job_fails("sandbox", "command-failed");

    for (folder, problem) in [("/bin", "dependencies have files there"), ("..", "would hide %{build-root}")] {
        project.write(&format!(
            "//- bstd.yaml\nincremental: {{manual: ['{folder}']}}\n//- src/main.c\n{folder}"
        ));
        project.run("--incremental build tool.bst").exits(255).says("bstd.yaml [line 1").says(problem);
    }
}

#[test]
fn a_marked_artifact_satisfies_no_clean_build() {
    let project = Project::with_base(FILES);
    built(&project, "runs");
    project.write("//- src/main.c\ntwo");
    project.ok("--incremental build image.bst");
    for element in ["tool.bst", "image.bst"] {
        assert_eq!(project.show(&format!("--incremental {element}"), "state"), "cached");
        assert_ne!(project.show(element, "state"), "cached");
        assert_ne!(
            project.ok(&format!("--no-strict show --deps none --format %{{state}} {element}")),
            "cached\n"
        );
    }
    let bst = buildstream();
    let states =
        project.start(project.command(&bst, "show --format %{state} image.bst")).finish().ok().stdout;
    assert_eq!(states.matches("cached").count(), 1, "{states}");
    project.build_and_check_out("image.bst");
    assert_eq!(project.read("../out/runs"), "run\n");
}

#[test]
fn two_builds_never_share_a_folder() {
    let project = Project::with_base(FILES);
    project.write("//- src/extra\ngate first");
    let first = project.spawn("--incremental build tool.bst");
    let gate = project.gate("first");
    project.write("//- src/extra\ncp runs /buildstream-install");
    let second = project.spawn("--incremental build tool.bst");
    wait_until("the second build to wait", || second.stderr().contains("Waiting for another build"));
    gate.open();
    first.finish().ok();
    second.finish().ok();
    assert_eq!(built(&project, "runs"), "run\nrun\n");
}

#[test]
fn verify_catches_stale_state() {
    let project = Project::with_base(FILES);
    project.write("//- src/extra\ntrue");
    built(&project, "object");
    let listed: Value = serde_json::from_str(&project.ok("--json incremental list")).unwrap();
    let state = listed["states"][0]["directory"].as_str().unwrap();
    let object = project.list(state).into_iter().find(|path| path.ends_with("object")).unwrap();
    std::fs::write(format!("{state}/{object}"), "stale").unwrap();

    project.write("//- src/unrelated");
    assert_eq!(built(&project, "object"), "stale");
    let output =
        project.run("build --verify tool.bst").fails("app", "verification-failed").says("incremental drop");
    assert_eq!(
        output.stdout,
        "tool.bst: a clean build differs from the incremental artifact\n    changed object\n"
    );

    project.ok("incremental drop");
    assert_contains(&project.ok("build --verify tool.bst"), "equals the cached artifact");
}

#[test]
fn verify_checks_reproducibility_and_keeps_the_artifact() {
    let project = Project::with_base(FILES);
    project.write("//- src/extra\ncat /proc/sys/kernel/random/uuid > /buildstream-install/random");
    let output =
        project.run("build --verify tool.bst").fails("app", "verification-failed").says("not reproducible");
    assert!(output.stdout.ends_with("artifact\n    changed random\n"), "{}", output.stdout);
    let digest = project.show("tool.bst", "artifact-cas-digest");
    project.run("build --verify tool.bst").exits(255);
    assert_eq!(project.show("tool.bst", "artifact-cas-digest"), digest);
}
