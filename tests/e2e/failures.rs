//! No failure looks like success.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Casd, Project, assert_contains};

const FILES: &str = "
    //- bad.bst
    kind: manual
    build-depends: [base.bst]
    runtime-depends: [base.bst]
    config: {build-commands: ['false']}
    //- worse.bst
    kind: manual
    build-depends: [base.bst]
    config: {build-commands: ['exit 2']}
    //- group.bst
    kind: import
    sources: [{kind: local, path: bad.bst}]
    runtime-depends: [bad.bst]
    //- app.bst
    kind: manual
    build-depends: [group.bst]
";

/// The actions that a dry run foretells, by element.
fn dry_run(project: &Project, arguments: &str) -> Value {
    let printed = project.ok(&format!("--json build --dry-run {arguments}"));
    let result: Value = serde_json::from_str(printed.lines().last().unwrap()).unwrap();
    let steps = result["steps"].as_array().unwrap().iter();
    steps.map(|step| (step["element"].as_str().unwrap(), step["actions"].clone())).collect()
}

fn share(project: &Project, server: &Casd) {
    project.configure(&format!("artifacts: {{servers: [{{url: '{}', push: true}}]}}", server.url()));
}

#[test]
fn a_plugin_that_says_cancelled_fails_the_build() {
    let project = Project::new(
        "
        //- project.conf
        name: test
        min-version: 2.0
        plugins: [{origin: local, path: plugins, elements: [boom]}]
        //- plugins/boom.py
        from buildstream import Element, ElementError
        class Boom(Element):
            BST_MIN_VERSION = '2.0'
            def configure(self, node): pass
            def preflight(self): pass
            def get_unique_key(self): return 1
            def configure_sandbox(self, sandbox): pass
            def stage(self, sandbox): raise ElementError('upstream gave up', reason='cancelled')
        def setup(): return Boom
        //- app.bst
        kind: boom
        ",
    );
    project.run("build app.bst").job_fails("element", "cancelled").says("upstream gave up");
}

#[test]
fn using_the_files_of_a_failed_build_warns() {
    let project = Project::with_base(FILES);
    project.run("--on-error continue build group.bst").exits(255);
    for line in [
        "artifact checkout bad.bst --directory ../own",
        "artifact checkout group.bst --directory ../dependency",
        "artifact checkout --buildtree bad.bst --directory ../tree",
        "artifact list-contents bad.bst",
        "artifact diff bad.bst base.bst",
        "shell group.bst -- true",
        "shell --build app.bst -- true",
    ] {
        project.run(line).ok().says("The build of bad.bst failed");
    }
    assert!(!project.run("artifact list-contents base.bst").ok().stderr.contains("failed"));
}

#[test]
fn the_error_report_names_every_failed_job() {
    let project = Project::with_base(FILES);
    let report = project.run("--on-error continue build bad.bst worse.bst").exits(255).report;
    let mut jobs = report["failed_jobs"].as_array().unwrap().clone();
    jobs.sort_by_key(|job| job["element"].to_string());
    assert_eq!(Vec::from_iter(jobs.iter().map(|job| job["element"].clone())), ["bad.bst", "worse.bst"]);
    assert_eq!(jobs[1]["action"], "build");
    assert_eq!(jobs[1]["error"]["reason"], "command-failed");
    assert_contains(&fs::read_to_string(jobs[1]["log_file"].as_str().unwrap()).unwrap(), "exit 2");
}

#[test]
fn a_dry_run_foretells_a_cached_failure_and_what_it_blocks() {
    let project = Project::with_base(FILES);
    project.run("--on-error continue build app.bst").exits(255);
    assert_eq!(dry_run(&project, "app.bst"), json!({ "bad.bst": ["fail"], "app.bst": ["blocked"] }));
    assert_contains(
        &project.ok("build --dry-run app.bst"),
        "would fail, since a failure of bad.bst is cached",
    );
    assert_eq!(
        dry_run(&project, "--retry-failed app.bst"),
        json!({ "bad.bst": ["build"], "app.bst": ["build"] })
    );
}

#[test]
fn a_dry_run_foretells_a_failure_that_a_server_has() {
    let (project, server) = (Project::with_base(FILES), Casd::start());
    share(&project, &server);
    project.run("build worse.bst").exits(255);
    project.ok("artifact delete worse.bst");
    assert_eq!(dry_run(&project, "worse.bst"), json!({ "worse.bst": ["pull", "fail"] }));
    assert_eq!(dry_run(&project, "--retry-failed worse.bst"), json!({ "worse.bst": ["pull", "build"] }));
    assert_eq!(project.show("worse.bst", "state"), "buildable");
    project.run("build worse.bst").job_fails("element", "cached-failure");
}

#[test]
fn a_dry_run_foretells_a_pull_from_the_storage_service() {
    let (project, server) = (Project::with_base(""), Casd::start());
    project.configure(&format!("cache: {{storage-service: {{url: '{}'}}}}", server.url()));
    project.ok("build base.bst");
    fs::remove_dir_all(project.path("../cache/buildstream/cas")).unwrap();
    assert_eq!(dry_run(&project, "base.bst"), json!({ "base.bst": ["pull"] }));
}

#[test]
fn an_unknown_parameter_is_accepted_with_a_warning() {
    let project = Project::new("//- app.bst\nkind: stack");
    let warnings = |params| {
        let mut client = project.rpc();
        assert_eq!(client.call("show", params)["result"]["elements"][0]["name"], "app.bst");
        let warnings = client.events().filter(|event| event["level"] == "warning");
        Vec::from_iter(warnings.map(|event| event["text"].as_str().unwrap().to_owned()))
    };
    let mut params = project.params("app.bst");
    params["invocation"]["environment"] =
        json!({ "HOME": project.path("../home"), "XDG_CACHE_HOME": project.path("../cache") });
    params["format"] = Value::Null;
    assert_eq!(warnings(params.clone()), Vec::<String>::new());
    params["invocation"]["strikt"] = false.into();
    params["zzz"] = 1.into();
    assert_eq!(
        warnings(params),
        [
            "'show' ignores the unknown parameter 'invocation.strikt'. Did you mean 'strict'?",
            "'show' ignores the unknown parameter 'zzz'"
        ]
    );
}
