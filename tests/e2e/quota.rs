//! The cache's limits, and `cache du`, `gc` and `verify`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::harness::{Project, assert_contains, sha256, wait_until};

const MEGABYTE: u64 = 1 << 20;

/// Adds `NAME.bst`, which imports one file of so many megabytes.
fn add(project: &Project, name: &str, megabytes: u64) {
    project.write(&format!("//- {name}.bst\nkind: import\nsources: [{{kind: local, path: {name}.data}}]"));
    let bytes: Vec<_> = name.bytes().cycle().take((megabytes * MEGABYTE) as usize).collect();
    fs::write(project.path(&format!("{name}.data")), bytes).unwrap();
}

fn build(project: &Project, name: &str, megabytes: u64) {
    add(project, name, megabytes);
    project.ok(&format!("build {name}.bst"));
}

fn cached<const N: usize>(project: &Project, names: [&str; N]) -> [bool; N] {
    names.map(|name| project.show(&format!("{name}.bst"), "state") == "cached")
}

fn json(project: &Project, line: &str) -> Value {
    serde_json::from_str(&project.ok(&format!("--json {line}"))).unwrap()
}

fn megabytes(value: &Value) -> u64 {
    value.as_u64().unwrap() / MEGABYTE
}

#[test]
fn the_least_recently_used_expire_down_to_the_low_watermark() {
    let project = Project::new("");
    project.configure("cache: {quota: 9M, low-watermark: 50%}");
    for name in ["used", "old", "newer", "newest"] {
        build(&project, name, 2);
    }
    project.ok("artifact checkout used.bst --directory ../out");
    build(&project, "last", 2);
    wait_until("the low watermark", || cached(&project, ["newest"]) == [false]);
    assert_eq!(cached(&project, ["used", "old", "newer", "last"]), [true, false, false, true]);
}

#[test]
fn a_full_cache_names_the_figures_and_the_setting_and_loses_nothing() {
    let project = Project::new("");
    project.configure("cache: {quota: 3M}");
    build(&project, "small", 1);
    add(&project, "large", 4);
    let refusal = project.run("build large.bst").job_fails("cas", "cache-too-full");
    refusal.says("4.0 MiB are needed, and it may hold 3.0 MiB").says("bytes free").says("Raise 'quota'");
    assert_eq!(cached(&project, ["small", "large"]), [true, false]);

    project.configure("cache: {reserved-disk-space: 100%}");
    project.run("build large.bst").job_fails("cas", "cache-too-full").says("lower 'reserved-disk-space'");
    project.configure("{}");
    project.ok("build large.bst");
}

#[test]
fn pins_and_the_inputs_of_running_jobs_stay() {
    let project = Project::with_base(
        "
        //- app.bst
        kind: manual
        build-depends: [base.bst, input.bst]
        config: {install-commands: ['gate app', 'cp /input.data %{install-root}']}
        ",
    );
    for name in ["pinned", "input", "idle"] {
        build(&project, name, 1);
    }
    project.ok("artifact pin pinned.bst");
    project.ok("build base.bst");
    let running = project.spawn("build app.bst");
    let gate = project.gate("app");
    project.write("//- ../tight.conf\ncache: {quota: 1K}");
    assert_contains(&project.ok("--config ../tight.conf cache gc"), "test/idle/");
    gate.open();
    running.finish().ok();
    assert_eq!(cached(&project, ["pinned", "input", "idle", "app"]), [true, true, false, true]);
    project.ok("--config ../tight.conf cache gc");
    assert_eq!(cached(&project, ["pinned", "input", "app"]), [true, false, false]);
    assert_eq!(json(&project, "cache verify")["incomplete"], serde_json::json!([]));
}

#[test]
fn derived_files_go_before_any_artifact() {
    let project = Project::with_base(
        "
        //- bstd.yaml
        incremental: {manual: [/state]}
        //- app.bst
        kind: manual
        build-depends: [base.bst]
        config: {install-commands: ['head -c 20000000 /dev/zero > /state/large']}
        ",
    );
    project.ok("build --incremental app.bst");
    let usage = json(&project, "cache du");
    assert!(megabytes(&usage["incremental"]) >= 19, "{usage}");
    project.configure("cache: {quota: 10M}");
    build(&project, "more", 1);
    assert_eq!(json(&project, "cache du")["incremental"], 0);
    assert_eq!(cached(&project, ["base", "more"]), [true, true]);
}

#[test]
fn gc_removes_what_no_ref_names_and_a_dry_run_nothing() {
    let project = Project::with_base(
        "
        //- app.bst
        kind: manual
        build-depends: [base.bst]
        config: {install-commands: ['head -c 3200000 /dev/zero > %{install-root}/large']}
        ",
    );
    project.ok("build app.bst");
    project.ok("artifact delete app.bst");
    let planned = json(&project, "cache gc --dry-run");
    assert_eq!(megabytes(&planned["unnamed"]), 3);
    assert_eq!(json(&project, "cache du")["unnamed"], planned["unnamed"]);
    assert_eq!(json(&project, "cache gc")["unnamed"], planned["unnamed"]);
    assert_eq!(json(&project, "cache du")["unnamed"], 0);
    assert_eq!(cached(&project, ["base"]), [true]);
    assert_eq!(project.build_and_check_out("app.bst"), ["large"]);
}

#[test]
fn verify_finds_a_changed_blob_and_repair_has_it_made_again() {
    let project = Project::new("");
    build(&project, "data", 1);
    project.ok("cache verify");
    let hash = sha256(&project.path("data.data"));
    let blob = project.path(&format!("../cache/buildstream/cas/objects/{}/{}", &hash[..2], &hash[2..]));
    fs::set_permissions(&blob, PermissionsExt::from_mode(0o644)).unwrap();
    fs::write(&blob, vec![0; MEGABYTE as usize]).unwrap();
    assert_contains(&project.run("cache verify").fails("app", "cache-damaged").stdout, &hash[2..]);
    project.ok("cache verify --repair");
    assert_eq!(cached(&project, ["data"]), [false]);
    project.build_and_check_out("data.bst");
    assert_eq!(sha256(&project.path("../out/data.data")), hash);
    project.ok("cache verify");
}
