//! Builds on the executor of the real `buildbox-casd`.

use std::fs;

use nix::sys::signal::SIGINT;

use crate::example::hello;
use crate::harness::{Casd, Project, assert_contains, buildstream, wait_until};

const REMOTE: &str = "Waiting for the remote build";
const HIT: &str = "Action result found in action cache";
const SERVICES: [&str; 3] = ["execution-service", "storage-service", "action-cache-service"];
/// Differs from one run of the commands to the next.
const RANDOM: &str = "cat /proc/sys/kernel/random/uuid > %{install-root}/id";

fn section(url: &str, services: &[&str]) -> String {
    let service = |name| format!("{name}: {{url: '{url}', connection-config: {{retry-delay: 1}}}}");
    format!("remote-execution: {{{}}}", services.iter().map(service).collect::<Vec<_>>().join(", "))
}

fn app(command: &str, url: &str) -> Project {
    let project = Project::with_base(&format!(
        "
        //- app.bst
        kind: manual
        build-depends: [base.bst]
        config:
          install-commands:
          - {command}
        "
    ));
    project.configure(&section(url, &SERVICES));
    project
}

fn digest(project: &Project) -> String {
    project.show("app.bst", "artifact-cas-digest")
}

#[test]
fn the_example_builds_to_the_same_digests_as_locally() {
    let casd = Casd::start();
    let project = hello();
    let show = "show --format '%{name} %{artifact-cas-digest}' app.bst";
    project.ok("build app.bst");
    let local = project.ok(show);

    let cache = project.path("../second-cache");
    project.configure(&format!("cachedir: {}\n{}", cache.display(), section(&casd.url(), &SERVICES)));
    project.run("build app.bst").ok().says(REMOTE);
    assert_eq!(project.ok(show), local);
    drop(casd);
    assert_eq!(project.ok("shell app.bst -- hello"), "Hello, world!\n");
}

#[test]
fn a_failed_command_is_logged_cached_and_retried() {
    let casd = Casd::start();
    let project = app("echo out-$((1 + 1)); echo err-$((1 + 2)) >&2; false", &casd.url());
    project.run("build app.bst").job_fails("sandbox", "command-failed");
    assert_eq!(project.show("app.bst", "state"), "failed");
    let log = project.ok("artifact log app.bst");
    for part in ["out-2", "err-3", &casd.url()] {
        assert_contains(&log, part);
    }
    let again = project.run("build --retry-failed app.bst").job_fails("sandbox", "command-failed");
    assert!(!again.says(REMOTE).stderr.contains(HIT));
}

#[test]
fn a_cached_result_is_taken_unless_a_rebuild_is_asked_for() {
    let casd = Casd::start();
    let [first, second] = [(); 2].map(|()| app(RANDOM, &casd.url()));
    first.ok("build app.bst");
    second.run("build app.bst").ok().says(HIT);
    assert_eq!(digest(&second), digest(&first));

    second.run("build --verify app.bst").exits(255).says(REMOTE);
    second.ok("artifact delete app.bst");
    second.ok("build app.bst");
    assert_ne!(digest(&second), digest(&first));
}

#[test]
fn results_are_shared_with_buildstream() {
    let (casd, bst) = (Casd::start(), buildstream());
    let [theirs, ours] = [(); 2].map(|()| app(RANDOM, &casd.url()));
    // The commands that would remove the build tree differ.
    let build = "--cache-buildtrees always build app.bst";
    theirs.start(theirs.command(&bst, build)).finish().ok();
    ours.run(build).ok().says(HIT);
    assert_eq!(digest(&ours), digest(&theirs));
}

#[test]
fn the_actions_are_recorded_until_a_local_build_replaces_the_artifact() {
    let casd = Casd::start();
    let project = app(RANDOM, &casd.url());
    project.ok("build app.bst");
    let key = project.show("app.bst", "full-key");
    let record = format!("../cache/buildstream/bstd/records/remote-actions/test/app/{key}");
    let noted: serde_json::Value = serde_json::from_str(&project.read(&record)).unwrap();
    assert_eq!(noted["server"], casd.url());
    assert_contains(&project.ok("artifact log app.bst"), noted["actions"][0].as_str().unwrap());

    project.configure(&section(&casd.url(), &SERVICES[1..]));
    project.ok("artifact delete app.bst");
    project.ok("build app.bst");
    assert!(!project.path(&record).exists());
}

#[test]
fn the_trees_of_digest_environment_are_uploaded() {
    let casd = Casd::start();
    let project = app("true", &casd.url());
    project.write(
        "
        //- tool/only-by-digest
        tool
        //- tool.bst
        kind: import
        sources: [{kind: local, path: tool}]
        //- app.bst
        kind: manual
        build-depends: [base.bst, {filename: tool.bst, config: {digest-environment: TOOL}}]
        config: {install-commands: ['echo $TOOL > %{install-root}/digest']}
        ",
    );
    project.ok("build app.bst");
    project.ok("artifact checkout app.bst --directory out");
    let root = project.read("out/digest");
    assert!(casd.directory().join("cas/objects").join(&root[..2]).join(&root[2..64]).exists());
}

#[test]
fn ctrl_c_ends_the_remote_command() {
    let casd = Casd::start();
    let project = app(&format!("gate {}", casd.url()), &casd.url());
    let arguments = format!("/gate\0{}\0", casd.url());
    let is_running = || {
        let processes = fs::read_dir("/proc").unwrap().flatten();
        processes
            .flat_map(|it| fs::read_to_string(it.path().join("cmdline")))
            .any(|it| it.ends_with(&arguments))
    };
    let build = project.spawn("build app.bst");
    wait_until("the command to start", is_running);
    build.signal(SIGINT);
    build.finish().exits(255);
    wait_until("the command to end", || !is_running());
    assert_eq!(project.show("app.bst", "state"), "buildable");
}

#[test]
fn an_unreachable_server_leaves_no_verdict() {
    let mut casd = Casd::start();
    casd.kill();
    let project = app("true", &casd.url());
    project.configure(&format!("projects: {{test: {{{}}}}}", section(&casd.url(), &SERVICES)));
    project.run("build app.bst").job_fails("sandbox", "remote-execution-failed").says(&casd.url());
    assert_eq!(project.show("app.bst", "state"), "buildable");
}
