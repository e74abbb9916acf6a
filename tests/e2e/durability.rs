//! Blobs reach the disk before any ref that may name them, as `strace` sees it.

use std::collections::BTreeSet;
use std::fs;

use crate::harness::{Casd, FaultProject, skip, tool};

const REFS: [&str; 4] = ["/artifacts/refs/", "/source_protos/", "/elementsources/", "/bstd/records/"];

/// The calls of a new daemon that runs these commands, each with one job at a time.
fn trace(project: &FaultProject, commands: &[&str]) -> Option<String> {
    let calls = "/^(rename.*|sync_file_range.*|fdatasync|syncfs)$";
    let strace =
        || project.command("strace".as_ref(), &format!("-f -b execve -y -z -o ../trace -e trace={calls}"));
    // A missing `strace` fails the test. One that may not trace only skips it.
    tool(&mut project.command("strace".as_ref(), "--version"));
    if !strace().arg("true").status().is_ok_and(|it| it.success()) {
        skip("permission to use ptrace");
        return None;
    }
    let daemon = project.wrap_daemon(strace());
    for command in commands {
        project.ok(&format!("--fetchers 1 --builders 1 {command}"));
    }
    project.ok("daemon stop");
    daemon.finish();
    Some(project.read("../trace"))
}

/// Returns the kinds of ref that were written.
fn assert_ordered(trace: &str) -> BTreeSet<&'static str> {
    let blob = |line: &str| Some(line.split_once("/cas/objects/")?.1.get(..65)?.to_owned());
    let (mut unwritten, mut is_flushed, mut written) = (BTreeSet::new(), true, BTreeSet::new());
    for line in trace.lines() {
        if line.contains(" rename") {
            if let Some(kind) = REFS.into_iter().find(|it| line.contains(it)) {
                assert!(unwritten.is_empty() && is_flushed, "{line}\ncame before {unwritten:?}");
                written.insert(kind);
            }
            unwritten.extend(blob(line));
        } else if line.contains("SYNC_FILE_RANGE_WAIT_AFTER")
            || line.contains("SYNC_FILE_RANGE_WRITE_AND_WAIT")
        {
            is_flushed &= !blob(line).is_some_and(|blob| unwritten.remove(&blob));
        } else if line.contains(" fdatasync(") && blob(line).is_some() {
            is_flushed = true;
        }
    }
    assert!(trace.lines().filter_map(blob).count() > FaultProject::SIZE, "{trace}");
    written
}

#[test]
fn in_fetches_and_builds() {
    let project = FaultProject::new();
    project.clear_cache();
    let commands = ["source fetch library.bst", "build library.bst", "build base.bst", "build app.bst"];
    let Some(trace) = trace(&project, &commands) else { return };
    assert_eq!(assert_ordered(&trace), BTreeSet::from(REFS));
}

#[test]
fn in_pulls() {
    let server = Casd::start();
    let project = FaultProject::new();
    let servers = format!("{{servers: [{{url: '{}', push: true}}]}}", server.url());
    project.configure(&format!("artifacts: {servers}\nsource-caches: {servers}"));
    project.ok("artifact push app.bst");
    project.ok("source push library.bst");
    project.clear_cache();
    fs::remove_dir_all(project.path("../upstream")).unwrap();
    let Some(trace) = trace(&project, &["artifact pull app.bst", "source fetch library.bst"]) else {
        return;
    };
    assert!(assert_ordered(&trace).is_superset(&["/artifacts/refs/", "/elementsources/"].into()));
}

#[test]
fn blobs_that_a_killed_daemon_left_are_synced_by_the_next() {
    let project = FaultProject::new();
    project.write(
        "
        //- gated.bst
        kind: manual
        build-depends: [integrated.bst]
        config: {build-commands: [gate build]}
        //- integrated.bst
        kind: stack
        depends: [base.bst]
        public: {bst: {integration-commands: [echo new > /new]}}
        ",
    );
    // What an incremental build integrates is stored, and no record names it.
    project.write("//- bstd.yaml\nincremental: {manual: [state]}");
    let _build = project.spawn("--incremental build gated.bst");
    project.gate("build");
    project.kill_daemon(project.daemon_pid());
    let Some(trace) = trace(&project, &["artifact pin app.bst"]) else { return };
    assert!(trace.find(" syncfs(").is_some_and(|sync| Some(sync) < trace.find(" rename")), "{trace}");
}
