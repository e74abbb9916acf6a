//! Changes to sources that are large, or that race with a request or a build.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fs, thread};

use crate::harness::{Project, setting, tool, wait_until};

const FILES_IN_FOLDER: usize = 25;

/// `app.bst` comes out as a copy of `src`, once `first.bst` has passed its gate.
const GATED: &str = "
    //- first.bst
    {kind: manual, build-depends: [base.bst], config: {build-commands: [gate first]}}
    //- app.bst
    kind: manual
    build-depends: [base.bst, first.bst]
    sources: [{kind: local, path: src}]
    config: {install-commands: ['if [ -e hold ]; then gate app; fi', 'cp -R . %{install-root}']}
    //- src/deep/file
    original
";
const IMPORTING: &str = "
    //- app.bst
    {kind: import, sources: [{kind: local, path: src}]}
    //- src/deep/file
    original
";

fn git(project: &Project, line: &str) {
    let options = "-c user.name=a -c user.email=a@example.com -c gc.auto=0 -c core.fsync=none";
    tool(&mut project.command(Path::new("git"), &format!("{options} {line}")));
}

/// Between `one` and `two`, a third of the folders are edited, a third renamed, and a third become files.
fn branches() -> Project {
    let count = setting("BSTD_TEST_FILES", 750);
    let project = Project::new(IMPORTING);
    git(&project, "init -q");
    for branch in ["one", "two"] {
        git(&project, &format!("checkout -q -b {branch}"));
        fs::remove_dir_all(project.path("src")).unwrap();
        for number in 0..count {
            let (folder, file) = (number / FILES_IN_FOLDER, number % FILES_IN_FOLDER);
            let path = project.path(&match (folder % 3, branch) {
                (1, _) => format!("src/{branch}/{folder}/{file}"),
                (2, "two") if file == 0 => format!("src/{folder}"),
                (2, "two") => format!("src/{folder}-{file}"),
                _ => format!("src/{folder}/{file}"),
            });
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{branch} {}", number % 997)).unwrap();
        }
        git(&project, "add -A");
        git(&project, "commit -q -m files");
    }
    project
}

#[test]
fn a_branch_switch_shows_at_once_even_to_requests_that_raced_it() {
    let project = branches();
    let mut answers = vec![project.verified_states("app.bst")];
    for branch in ["one", "two", "one"] {
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                let mut client = project.rpc();
                while !is_over.load(Relaxed) {
                    client.call("show", project.params("app.bst"));
                }
            });
            git(&project, &format!("checkout -q {branch}"));
            is_over.store(true, Relaxed);
        });
        answers.push(project.verified_states("app.bst"));
    }
    assert!(answers[0] != answers[1] && answers[..2] == answers[2..]);
    project.assert_builds_to("app.bst", "src");
}

#[test]
fn a_watch_follows_branch_switches() {
    let project = branches();
    let mut watch = project.watch("--checkout ../out app.bst");
    watch.round().ok();
    for (number, switches) in [&["one"][..], &["two", "one", "two"]].into_iter().enumerate() {
        switches.iter().for_each(|branch| git(&project, &format!("checkout -q {branch}")));
        // Only a round that began after the last switch has this.
        project.save("src/mark", &number.to_string());
        while !fs::read_to_string(project.path("../out/mark")).is_ok_and(|it| it == number.to_string()) {
            watch.round();
        }
        wait_until("the checkout to be whole", || project.list("../out") == project.list("src"));
    }
    project.ok("build app.bst");
    wait_until("the watch to be idle", || watch.client.stdout().trim_end().ends_with(r#""idle"}}"#));
    project.assert_same_files("../out", "src");
    drop(watch);
    project.assert_builds_to("app.bst", "src");
}

#[test]
fn a_source_edited_in_mid_build_stays_out_of_that_build() {
    for gate in ["first", "app"] {
        let project = Project::with_base(GATED);
        project.write("//- src/hold");
        project.copy("src", "../original");
        let build = project.spawn("build app.bst");
        for name in ["first", "app"] {
            let closed = project.gate(name);
            if name == gate {
                project.write("//- src/deep/file\nreplaced\n//- src/added");
                fs::remove_file(project.path("src/hold")).unwrap();
                project.verified_states("app.bst");
            }
            closed.open();
        }
        build.finish().ok();
        assert_eq!(project.show("app.bst", "state"), "buildable");
        project.assert_builds_to("app.bst", "src");

        fs::remove_dir_all(project.path("src")).unwrap();
        fs::rename(project.path("../original"), project.path("src")).unwrap();
        assert_eq!(project.show("app.bst", "state"), "cached");
        project.assert_builds_to("app.bst", "src");
    }
}

#[test]
fn a_source_that_never_rests_is_not_stored_under_a_wrong_key() {
    let project = Project::new(IMPORTING);
    let texts = ["first", "other"].map(|it| it.repeat(20_000));
    let is_over = AtomicBool::new(false);
    let outcomes: Vec<_> = thread::scope(|scope| {
        scope.spawn(|| {
            let saves = texts.iter().cycle().take_while(|_| !is_over.load(Relaxed));
            saves.for_each(|text| project.save("src/deep/file", text));
        });
        let outcomes = (0..10).map(|_| project.run("build app.bst")).collect();
        is_over.store(true, Relaxed);
        outcomes
    });
    outcomes
        .into_iter()
        .filter(|it| it.code != Some(0))
        .for_each(|it| drop(it.fails("cas", "source-changed")));
    for text in &texts {
        project.save("src/deep/file", text);
        project.assert_builds_to("app.bst", "src");
    }
}

/// Deletes the project, and puts an edited copy back after `meanwhile`.
fn without_the_project(project: &Project, edit: &str, meanwhile: impl FnOnce()) {
    project.copy("../project", "../copy");
    project.write(&format!("//- ../copy/src/deep/file\n{edit}"));
    let mut client = project.rpc();
    fs::remove_dir_all(project.root()).unwrap();
    assert_eq!(client.call("show", project.params("app.bst"))["error"]["code"], 1);
    meanwhile();
    project.copy("../copy", "../project");
    fs::remove_dir_all(project.path("../copy")).unwrap();
}

#[test]
fn the_project_may_be_deleted_and_put_back_under_a_watch() {
    let project = Project::new(IMPORTING);
    project.assert_builds_to("app.bst", "src");
    without_the_project(&project, "while idle", || {});
    project.assert_builds_to("app.bst", "src");

    let mut watch = project.watch("--checkout ../out app.bst");
    watch.round().ok();
    for edit in ["once", "twice"] {
        without_the_project(&project, edit, || drop(watch.round()));
        while !fs::read_to_string(project.path("../out/deep/file")).is_ok_and(|it| it.trim() == edit) {
            watch.round();
        }
    }
    drop(watch);
    project.assert_builds_to("app.bst", "src");
}

#[test]
fn a_build_outlives_its_project() {
    let project = Project::with_base(GATED);
    let build = project.spawn("build app.bst");
    let gate = project.gate("first");
    without_the_project(&project, "original", || {
        gate.open();
        build.finish().ok();
    });
    assert_eq!(project.show("app.bst", "state"), "cached");
    project.assert_builds_to("app.bst", "src");

    project.write("//- src/hold");
    let build = project.spawn("build app.bst");
    let gate = project.gate("app");
    without_the_project(&project, "edited", || {});
    fs::remove_file(project.path("src/hold")).unwrap();
    project.verified_states("app.bst");
    gate.open();
    build.finish().ok();
    project.assert_builds_to("app.bst", "src");
}
