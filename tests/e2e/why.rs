//! `why`, `build --dry-run` and `build --trace`.

use std::fs;

use serde_json::Value;

use crate::harness::{Casd, Project, assert_contains, buildstream, sha256};

const FILES: &str = "
    //- project.conf
    name: test
    min-version: 2.0
    options:
      debug: {type: bool, description: Debug, default: false}
      unused: {type: bool, description: Unused, default: false}
    //- include/flags.yml
    variables:
      level: low
      mode: 'mode-%{level}'
    environment:
      CFLAGS: -O2
      MODE: '%{mode}'
    //- lib.bst
    kind: manual
    (@): include/flags.yml
    depends: [base.bst]
    sources: [{kind: local, path: src}]
    config:
      build-commands: ['echo %{mode}', echo compile]
    public: {notes: {colour: red}}
    (?):
    - debug: {environment: {DEBUG: yes}}
    //- src/main.c
    one
    //- app.bst
    kind: manual
    build-depends: [lib.bst]
    //- image.bst
    kind: compose
    build-depends: [app.bst]
    //- extra.bst
    kind: manual
    depends: [more.bst]
    //- more.bst
    kind: stack
";

fn built() -> Project {
    let project = Project::with_base(FILES);
    project.ok("build image.bst");
    project
}

fn replace(project: &Project, file: &str, old: &str, new: &str) {
    assert_contains(&project.read(file), old);
    fs::write(project.path(file), project.read(file).replace(old, new)).unwrap();
}

#[test]
fn each_kind_of_input_is_named_alone() {
    let project = built();
    assert_eq!(project.ok("why app.bst"), "app.bst is cached\n");
    for (file, old, new, cause) in [
        ("lib.bst", "echo compile", "true", r#"build-commands went from "echo compile" to true (lib.bst:6)"#),
        ("include/flags.yml", "low", "high", "variable level went from low to high (include/flags.yml:2)"),
        ("include/flags.yml", "-O2", "-O3", "environment CFLAGS went from -O2 to -O3 (include/flags.yml:5)"),
        ("lib.bst", "red", "blue", "public data notes.colour went from red to blue (lib.bst:7)"),
        ("src/main.c", "one", "two", "file src/main.c changed"),
        ("lib.bst", "depends:", "build-depends: [extra.bst]\ndepends:", "dependency extra.bst was added"),
    ] {
        replace(&project, file, old, new);
        assert_eq!(project.ok("why lib.bst"), format!("lib.bst rebuilds because {cause}\n"));
        assert_eq!(project.ok("why app.bst"), format!("app.bst rebuilds because lib.bst changed: {cause}\n"));
        assert!(
            project.ok("why image.bst").ends_with(&format!("lib.bst changed: {cause}, by way of app.bst\n"))
        );
        replace(&project, file, new, old);
    }
}

#[test]
fn an_option_is_named_and_not_its_effects() {
    let project = built();
    let why = || project.ok("-o debug true -o unused true why app.bst");
    assert_eq!(why(), "app.bst rebuilds because option debug went from false to true\n");
    replace(&project, "src/main.c", "one", "two");
    let both = "    option debug went from false to true\n    lib.bst changed: file src/main.c changed\n";
    assert_eq!(why(), format!("app.bst rebuilds because\n{both}"));
}

#[test]
fn a_source_ref_is_named() {
    let project = Project::new("//- one\n1\n//- two\n2");
    let [one, two] = ["one", "two"].map(|file| sha256(&project.path(file)));
    let url = project.path("one");
    project.write(&format!(
        "//- a.bst\nkind: import\nsources:\n- kind: remote\n  url: file://{}\n  ref: {one}",
        url.display()
    ));
    assert_eq!(project.ok("why a.bst"), "a.bst needs a build because no earlier build is in the cache\n");
    project.ok("build a.bst");
    project.ok("artifact delete a.bst");
    assert_contains(&project.ok("why a.bst"), "deleted or has expired");
    replace(&project, "a.bst", &one, &two);
    assert_eq!(
        project.ok("why a.bst"),
        format!("a.bst rebuilds because remote source ref went from {one} to {two} (a.bst:5)\n")
    );
}

#[test]
fn what_buildstream_built_is_explained_as_far_as_its_artifacts_tell() {
    let bst = buildstream();
    let project = Project::with_base(FILES);
    project.start(project.command(&bst, "build app.bst")).finish().ok();
    replace(&project, "include/flags.yml", "-O2", "-O3");
    assert_contains(
        &project.ok("why app.bst"),
        "because lib.bst changed: environment CFLAGS went from -O2 to -O3",
    );
    replace(&project, "include/flags.yml", "-O3", "-O2");
    replace(&project, "src/main.c", "one", "two");
    assert_contains(
        &project.ok("why app.bst"),
        "because lib.bst changed: its commands, sources or public data",
    );
}

fn forecast(project: &Project) -> Vec<String> {
    let forecast: Value = serde_json::from_str(&project.ok("--json build --dry-run image.bst")).unwrap();
    let step = |step: &Value| {
        format!("{} {}", step["actions"][0].as_str().unwrap(), step["element"].as_str().unwrap())
    };
    forecast["steps"].as_array().unwrap().iter().map(step).collect()
}

#[test]
fn a_dry_run_groups_by_cause_and_builds_nothing() {
    let project = built();
    assert_eq!(project.ok("build --dry-run image.bst"), "Everything is cached\n");
    replace(&project, "src/main.c", "one", "two");
    let text = project.ok("build --dry-run image.bst");
    assert!(
        text.starts_with("Because lib.bst changed: file src/main.c changed\n    build        lib.bst ("),
        "{text}"
    );
    assert_contains(&text, "0 to pull, 0 to fetch, 3 to build: about ");
    assert_eq!(forecast(&project), ["build lib.bst", "build app.bst", "build image.bst"]);
}

#[test]
fn a_dry_run_lists_an_element_once_under_each_of_its_causes() {
    let project = Project::with_base(FILES);
    replace(&project, "app.bst", "kind: manual", "kind: manual\n(@): include/flags.yml");
    project.ok("build image.bst");
    replace(&project, "include/flags.yml", "level: low", "level: high");
    project.write("//- src/other.c\ntwo");
    let forecast: Value =
        serde_json::from_str(&project.ok("--json build --dry-run image.bst extra.bst")).unwrap();
    let groups = forecast["groups"].as_array().unwrap().iter();
    let mut groups: Vec<_> = groups.map(|it| format!("{} {}", it["cause"]["kind"], it["elements"])).collect();
    groups.sort();
    assert_eq!(
        groups,
        [
            r#""file" ["lib.bst","app.bst","image.bst"]"#,
            r#""never-built" ["more.bst","extra.bst"]"#,
            r#""variable" ["lib.bst","app.bst","image.bst"]"#,
        ]
    );
}

#[test]
fn a_dry_run_asks_the_servers() {
    let (server, project) = (Casd::start(), Project::with_base(FILES));
    project.configure(&format!("artifacts: {{servers: [{{url: '{}', push: true}}]}}", server.url()));
    project.ok("build app.bst");
    fs::remove_dir_all(project.path("../cache")).unwrap();
    assert_eq!(forecast(&project), ["pull app.bst", "build image.bst"]);
    project.ok("build image.bst");
    replace(&project, "app.bst", "kind: manual", "kind: manual\nenvironment: {A: b}");
    assert_eq!(project.ok("why app.bst"), "app.bst rebuilds because environment A gained b (app.bst:2)\n");
}

#[test]
fn a_build_names_its_critical_path_and_writes_a_trace() {
    let project = Project::with_base(FILES);
    let output = project.run("--json build --trace ../trace.json app.bst").ok().says("Critical Path");
    let mut events = output.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let summary = events.find(|line| line["event"]["type"] == "summary").unwrap();
    let path =
        summary["event"]["critical_path"].as_array().unwrap().iter().filter(|job| job["action"] == "build");
    assert_eq!(
        path.map(|job| job["element"].as_str().unwrap()).collect::<Vec<_>>(),
        ["base.bst", "lib.bst", "app.bst"]
    );

    let trace: Value = serde_json::from_str(&project.read("../trace.json")).unwrap();
    let span = |name| trace["traceEvents"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap();
    assert!(span("build lib.bst")["ts"].as_u64() < span("build app.bst")["ts"].as_u64());
    assert_eq!(span("Running commands")["ph"], "X");
}
