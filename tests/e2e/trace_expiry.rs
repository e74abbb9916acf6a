//! Traces count toward the quota, and expire with the artifacts that they made.

use serde_json::Value;

use crate::harness::{Project, delete, files_under};
use crate::traces::{app, is_reused_with, result};

const MEGABYTE: u64 = 1 << 20;

/// A project whose trace alone holds a file of 3 MB, which an integration command wrote.
fn with_large_trace() -> Project {
    let project = app("head -c 1 /index", "");
    let public = "public: {bst: {integration-commands: ['head -c 3200000 /dev/urandom > /index']}}";
    project.write(&format!("//- data.bst\n{}{public}", project.read("data.bst")));
    project.configure("cache: {cache-buildtrees: never}");
    project
}

fn megabytes(project: &Project, command: &str, field: &str) -> u64 {
    let report: Value = serde_json::from_str(&project.ok(&format!("--json cache {command}"))).unwrap();
    report[field].as_u64().unwrap() / MEGABYTE
}

fn trace_records(project: &Project) -> usize {
    let count = |kind| files_under(&project.path("../cache/buildstream/bstd/records").join(kind)).len();
    count("traces") + count("integration-traces")
}

#[test]
fn a_trace_stays_as_long_as_any_artifact_that_it_made() {
    let project = with_large_trace();
    result(&project);
    let first = project.show("app.bst", "full-key");
    assert_eq!(megabytes(&project, "du", "unnamed"), 0);
    project.ok("cache gc");
    assert!(is_reused_with(&project, "//- data/unread\ntwo"));

    let refs = project.path("../cache/buildstream/artifacts/refs/test/app");
    delete(&refs.join(first));
    assert_eq!(megabytes(&project, "gc", "unnamed"), 0);
    project.write("//- data/unread\nthree");
    project.run("build app.bst").ok().says("Reused the result of");
    assert!(project.ok("artifact log app.bst").contains("head -c 1 /index"));

    delete(&refs);
    assert_eq!(megabytes(&project, "gc", "unnamed"), 3);
    assert_eq!(trace_records(&project), 0);
}

#[test]
fn a_trace_counts_toward_the_quota_and_expires_with_its_artifact() {
    let project = with_large_trace();
    let first = result(&project);
    project.ok("artifact pin base.bst data.bst");
    assert_eq!(megabytes(&project, "du", "artifacts"), 3);
    project.write("//- ../tight.conf\ncache: {quota: 4M}");
    project.ok("--config ../tight.conf cache gc");
    assert_ne!(project.show("app.bst", "state"), "cached");
    assert_eq!((megabytes(&project, "du", "artifacts"), trace_records(&project)), (0, 0));
    project.write("//- data/unread\ntwo");
    assert_ne!(result(&project), first);
}

#[test]
fn a_pin_keeps_the_trace() {
    let project = with_large_trace();
    result(&project);
    project.ok("artifact pin --deps all app.bst");
    project.write("//- ../tight.conf\ncache: {quota: 1K}");
    project.ok("--config ../tight.conf cache gc");
    assert!(is_reused_with(&project, "//- data/unread\ntwo"));
}
