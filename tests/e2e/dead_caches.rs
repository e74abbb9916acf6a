//! Cache servers that stop answering in mid-build.

use serde_json::{Value, json};

use crate::harness::{Casd, Output, Project, assert_contains, delete};

const FILES: &str = "
    //- first.bst
    kind: manual
    build-depends: [base.bst]
    config: {install-commands: ['gate first']}
    //- last.bst
    kind: manual
    build-depends: [base.bst, first.bst]
    //- one.bst
    kind: import
    sources: [{kind: local, path: one}]
    //- one/file
    one
    //- two.bst
    kind: import
    sources: [{kind: local, path: two}]
    //- two/file
    two
";

fn server(casd: &Casd, kind: &str) -> String {
    format!("{{url: '{}', type: {kind}, push: true, connection-config: {{retry-limit: 0}}}}", casd.url())
}

/// Runs a command that builds `first.bst`, and kills the server during that build.
fn kill_in_mid_build(project: &Project, casd: &mut Casd, line: &str) -> Output {
    let build = project.spawn(line);
    let gate = project.gate("first");
    casd.kill();
    gate.open();
    build.finish()
}

fn not_pushed(json_lines: &str) -> Value {
    let mut events = json_lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    events.find(|it| it["event"]["type"] == "summary").unwrap()["event"]["not_pushed"].clone()
}

#[test]
fn a_build_outlives_its_cache_and_gives_the_command_that_pushes_the_rest() {
    let (mut casd, project) = (Casd::start(), Project::with_base(FILES));
    project.configure(&format!("artifacts: {{servers: [{}]}}", server(&casd, "all")));
    let line = "--json --no-strict --on-error terminate build --ignore-project-artifact-remotes last.bst";
    let built = kill_in_mid_build(&project, &mut casd, line).ok();
    assert_eq!(built.stderr.matches("Going on without remote").count(), 1, "{}", built.stderr);
    assert!(!built.stderr.contains("push:last.bst] STATUS"), "{}", built.stderr);
    let missed = &not_pushed(&built.stdout)[0];
    assert_eq!(missed["action"], "push");
    let words: Vec<_> = missed["command"].as_array().unwrap().iter().filter_map(Value::as_str).collect();
    let command = words[1..].join(" ");
    assert_contains(&command, "--no-strict artifact push --ignore-project-artifact-remotes ");
    assert_contains(&built.stderr, &format!("bstc {command}\n"));
    project.run(&command).exits(255);

    let casd = Casd::start();
    project.configure(&format!("artifacts: {{servers: [{}]}}", server(&casd, "all")));
    project.ok(&command);
    delete(&project.path("../cache"));
    project.ok("artifact pull first.bst last.bst");
    assert_eq!(project.show("last.bst", "state"), "cached");
}

#[test]
fn the_other_servers_are_still_pushed_to() {
    for kind in ["index", "storage", "all"] {
        let (mut dying, living, project) = (Casd::start(), Casd::start(), Project::with_base(FILES));
        project.configure(&format!(
            "artifacts: {{servers: [{}, {}]}}",
            server(&dying, kind),
            server(&living, "all")
        ));
        kill_in_mid_build(&project, &mut dying, "build last.bst").ok().says("were not pushed");
        delete(&project.path("../cache"));
        project.ok("artifact pull last.bst");
        assert_eq!(project.show("last.bst", "state"), "cached");
    }
}

#[test]
fn a_pull_falls_back_to_the_next_server_and_then_to_building() {
    let (mut dying, living, project) = (Casd::start(), Casd::start(), Project::with_base(FILES));
    project.configure(&format!("artifacts: {{servers: [{}]}}", server(&living, "all")));
    project.ok("build one.bst");
    delete(&project.path("../cache"));
    let servers = format!("{{servers: [{}, {}]}}", server(&dying, "all"), server(&living, "all"));
    project.configure(&format!("artifacts: {servers}\nsource-caches: {servers}"));
    // The daemon has used the server before it dies.
    project.ok("build base.bst");
    dying.kill();
    let built = project.run("--json build one.bst two.bst").ok().says("Pulled artifact");
    assert_eq!(project.show("two.bst", "state"), "cached");
    let missed = not_pushed(&built.stdout);
    assert_eq!(missed[0]["elements"], json!(["one.bst", "two.bst"]));
    assert_eq!(missed[1]["command"], json!(["bstc", "source", "push", "two.bst"]));
}
