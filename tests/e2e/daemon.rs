//! The daemon's life, and who may reach it.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;

use serde_json::{Value, json};

use crate::harness::{Project, assert_contains, is_root, skip};

const APP: &str = "//- app.bst\nkind: stack";

#[test]
fn start_status_and_stop() {
    let project = Project::new(APP);
    project.run("daemon status").fails("app", "daemon-not-running");
    project.ok("daemon start");
    let pid = project.status()["pid"].clone();

    project.ok("daemon start");
    project.ok("show app.bst");
    assert_eq!(project.status()["pid"], pid);
    assert_eq!(project.status()["projects"], json!([project.root()]));

    project.ok("daemon stop");
    assert!(!project.socket().exists());
    project.run("daemon status").fails("app", "daemon-not-running");
    project.ok("daemon stop");
}

#[test]
fn no_daemon_leaves_none_behind() {
    let project = Project::new(APP);
    project.ok("--no-daemon build app.bst");
    project.run("daemon status").fails("app", "daemon-not-running");
    assert_eq!(project.show("app.bst", "state"), "cached");
}

#[test]
fn clients_that_start_at_once_get_one_daemon() {
    let project = Project::new(APP);
    let clients: Vec<_> = (0..20).map(|_| project.spawn("--json daemon start")).collect();
    let statuses =
        clients.into_iter().map(|it| serde_json::from_str::<Value>(&it.finish().ok().stdout).unwrap());
    let pids: HashSet<_> = statuses.map(|it| it["pid"].clone()).collect();
    assert_eq!(pids, HashSet::from([project.status()["pid"].clone()]));
}

#[test]
fn each_request_brings_its_own_environment() {
    let project = Project::new(APP);
    project.ok("build app.bst");
    let mut elsewhere = project.client("show --format %{state} app.bst");
    elsewhere.env("XDG_CACHE_HOME", project.path("../other-cache"));
    assert_eq!(project.start(elsewhere).finish().ok().stdout, "buildable\n");
    assert_eq!(project.show("app.bst", "state"), "cached");
}

#[test]
fn the_socket_and_its_folder_are_private() {
    let project = Project::new(APP);
    project.ok("daemon start");
    assert_eq!(project.socket().metadata().unwrap().mode() & 0o777, 0o600);
    assert_eq!(project.socket().parent().unwrap().metadata().unwrap().mode() & 0o777, 0o700);
}

#[test]
fn another_user_is_refused() {
    if !is_root() {
        return skip("root, to act as two users");
    }
    let project = Project::new(APP).for_ordinary_user();
    // No file mode stops root, which leaves the check of the peer's credentials.
    assert_eq!(project.rpc().receive(), None);
    assert_eq!(project.status()["clients"], 1);
}

#[test]
fn status_names_the_running_jobs() {
    let project = Project::with_base(
        "//- app.bst\nkind: manual\nbuild-depends: [base.bst]\nconfig: {build-commands: [gate app]}",
    );
    let _build = project.spawn("build app.bst");
    project.gate("app");
    assert_contains(&project.ok("daemon status"), "build app.bst (");
    let status = project.status();
    assert_eq!((&status["jobs"], &status["clients"]), (&json!(1), &json!(2)));
    assert!(["memory_bytes", "watches"].iter().all(|it| status[it].as_u64() > Some(0)), "{status}");
}

#[test]
fn doctor_names_each_fix() {
    let project = Project::new("");
    let healthy = project.ok("doctor");
    assert_contains(&healthy, "good     namespaces");
    assert_contains(&healthy, "good     python");

    project.configure("cache: {reserved-disk-space: 100%}");
    let mut client = project.client("doctor");
    client.env("PATH", "/nowhere");
    let unfit = project.start(client).finish().fails("app", "host-unfit").stdout;
    for part in ["limited  python", "Fix: Put Python 3.9", "broken   disk", "reserved-disk-space"] {
        assert_contains(&unfit, part);
    }
}
