//! `query unused` and `query readers`.

use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use crate::harness::Project;

/// A project in which each of `names` is an element that stages `/usr/share/NAME/file`.
fn project(names: &[(&str, &str)]) -> Project {
    let project = Project::with_base("");
    for (name, more) in names {
        project.write(&format!(
            "//- {name}.bst\nkind: import\nsources: [{{kind: local, path: {name}}}]\n{more}\n\
             //- {name}/usr/share/{name}/file\n{name}"
        ));
    }
    project
}

fn write_manual(project: &Project, name: &str, dependencies: &str, command: &str) {
    project.write(&format!(
        "//- {name}.bst\nkind: manual\nbuild-depends: [{dependencies}]\nconfig: {{install-commands: ['{command}']}}"
    ));
}

fn json(project: &Project, line: &str) -> Value {
    serde_json::from_str(project.ok(&format!("--json {line}")).lines().last().unwrap()).unwrap()
}

#[test]
fn only_what_can_be_removed_is_unused() {
    let project = project(&[
        ("read", ""),
        ("probed", ""),
        ("listed", ""),
        ("idle", "depends: [base.bst]"),
        ("carrier", "runtime-depends: [carried.bst]"),
        ("carried", ""),
        ("elsewhere", ""),
        ("collected", ""),
        ("hashed", ""),
    ]);
    let dependencies = "base.bst, read.bst, probed.bst, listed.bst, idle.bst, carrier.bst, \
        {filename: elsewhere.bst, config: {location: /sysroot}}, \
        {filename: collected.bst, config: {location: '%{install-root}'}}, \
        {filename: hashed.bst, config: {digest-environment: TREE}}";
    let command = "cd /usr/share; cat read/file carried/file; test -e probed/file; echo listed/*";
    write_manual(&project, "app", dependencies, command);
    project.run("query unused app.bst").exits(255).says("app.bst has no trace");
    project.ok("build app.bst");
    let output = project.run("query unused app.bst").ok().says("listed.bst was not read, but");
    let mut unused: Vec<_> = output.stdout.lines().collect();
    unused.sort_unstable();
    assert_eq!(unused, ["elsewhere.bst", "idle.bst"]);

    project.write("//- idle/usr/share/idle/file\nother");
    project.run("query unused app.bst").exits(255).says("only the trace of an older build");
    project.run("build app.bst").ok().says("Reused the result");
    assert_eq!(json(&project, "query unused app.bst")["elements"].as_array().unwrap().len(), 2);
    project.run("query unused read.bst").exits(255).says("runs no commands");
}

#[test]
fn a_dependency_whose_integration_matters_is_not_unused() {
    let commands = "public: {bst: {integration-commands: ['cat /usr/share/input/file > /generated']}}";
    let project = project(&[("tool", commands), ("input", "")]);
    write_manual(&project, "user", "base.bst, tool.bst, input.bst", "cat /generated");
    write_manual(&project, "other", "base.bst, tool.bst, input.bst", "true");
    project.write("//- image.bst\nkind: compose\nbuild-depends: [base.bst, tool.bst, input.bst]");
    project.ok("build user.bst other.bst image.bst");
    let answer = json(&project, "query unused user.bst");
    assert_eq!(
        [&answer["elements"], &answer["integration"]],
        [&json!([]), &json!(["tool.bst", "input.bst"])]
    );
    assert_eq!(project.ok("query unused other.bst"), "input.bst\ntool.bst\n");
    project.run("query unused image.bst").exits(255).says("image.bst has no trace");
    let answer = json(&project, "query readers /usr/share/input/file --within user.bst");
    assert_eq!([&answer["elements"], &answer["integration"]], [&json!([]), &json!(["user.bst"])]);
}

#[test]
fn readers_are_found_through_symlinks_and_directories() {
    let project = project(&[("data", "")]);
    symlink("usr/share", project.path("data/share")).unwrap();
    write_manual(&project, "reader", "base.bst, data.bst", "cat /usr/share/data/file");
    write_manual(&project, "prober", "base.bst, data.bst", "test -e /usr/share/data/file");
    write_manual(&project, "unbuilt", "base.bst, data.bst", "true");
    project.ok("build reader.bst prober.bst");
    for path in ["/usr/share/data/file", "/share/data/file", "/share", "/usr/"] {
        let output = project.run(&format!("query readers {path}")).ok();
        assert_eq!(output.says("no trace, and were not searched: unbuilt.bst").stdout, "reader.bst\n");
    }
    assert_eq!(project.ok("query readers /usr/share/dat"), "");
    assert_eq!(json(&project, "query readers /share/data/file")["looked_up"], json!(["prober.bst"]));
    project.run("query readers usr").exits(255).says("not an absolute path");

    project.write("//- data/usr/share/data/file\nother");
    let answer = json(&project, "query readers /usr --within reader.bst");
    assert_eq!(answer["elements"], json!([]));
    assert_eq!(answer["untraced"], json!([{"element": "reader.bst", "reason": "outdated"}]));
}
