//! What the log, the summary, `why` and `build --dry-run` say about reuse.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::{Value, json};

use crate::harness::{Project, assert_contains};

const FILES: &str = "
//- lib.bst
kind: import
sources: [{kind: local, path: lib}]
public: {bst: {integration-commands: ['cat /usr/share/seed > /generated']}}
//- lib/usr/lib/x
x
//- lib/usr/lib/shadowed
below
//- lib/usr/share/seed
seed
//- lib/usr/share/unread
unread
//- lib/usr/share/optional
optional
//- top.bst
kind: import
depends: [lib.bst]
sources: [{kind: local, path: top}]
public: {bst: {overlap-whitelist: ['**']}}
//- top/usr/lib/shadowed
above
//- cross.bst
kind: import
sources: [{kind: local, path: cross}]
//- cross/usr/lib/x
cross
//- app.bst
kind: manual
build-depends: [base.bst, top.bst, {filename: cross.bst, config: {location: /sysroot}}]
sources: [{kind: local, path: app}]
config:
  install-commands:
  - cat /lib/x /lib/shadowed /sysroot/usr/lib/x /generated main.c > %{install-root}/app
  - test -e /usr/share/optional || true
//- app/main.c
main
";

fn built() -> Project {
    let project = Project::with_base(FILES);
    symlink("usr/lib", project.path("lib/lib")).unwrap();
    project.ok("build app.bst");
    project
}

fn json(project: &Project, line: &str) -> Value {
    serde_json::from_str(project.ok(&format!("--json {line}")).lines().last().unwrap()).unwrap()
}

#[track_caller]
fn assert_runs_because(project: &Project, reason: &str) {
    project.run("build app.bst").ok().says(&format!("Ran the commands because {reason}"));
    assert_contains(&project.ok("why app.bst"), &format!("is cached\n    Its commands ran because {reason}"));
}

#[test]
fn a_reused_build_is_named_with_its_origin() {
    let project = built();
    assert_contains(&project.ok("artifact log app.bst"), "because no earlier build left a trace");
    let artifact = format!("test/app/{}", project.show("app.bst", "full-key"));

    project.write("//- lib/usr/lib/shadowed\nstill below");
    project.run("build app.bst").ok().says("which had the same inputs and commands; saved ");

    project.write("//- lib/usr/share/unread\nother");
    let output = project.run("--json build app.bst").ok().says("which read nothing that has changed; saved ");
    let output = output.says("Reused Builds: 1, which saved ").says(&format!("app.bst from {artifact}"));
    let mut events = output.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let reused = events.find(|line| line["event"]["type"] == "summary").unwrap()["event"]["reused"][0].take();
    assert_eq!([&reused["element"], &reused["artifact"]], ["app.bst", &artifact]);
    assert!(reused["by_reads"] == true && reused["saved"].as_u64() > Some(0));
    assert_eq!(json(&project, "why app.bst")["elements"][0]["reused"], reused);
    assert_contains(&project.ok("why app.bst"), &format!("It reused the result of {artifact}"));
}

#[test]
fn the_changed_file_is_named_with_its_element() {
    let project = built();
    for (file, reason) in [
        ("lib/usr/lib/x", "/usr/lib/x from lib.bst changed"),
        ("top/usr/lib/shadowed", "/usr/lib/shadowed from top.bst changed"),
        ("cross/usr/lib/x", "/sysroot/usr/lib/x from cross.bst changed"),
        ("lib/usr/share/seed", "/generated from integration commands changed"),
        ("lib/usr/share/optional", "/usr/share/optional from lib.bst has another size"),
        ("app/main.c", "/buildstream/test/app.bst/main.c from its own sources changed"),
        ("top/usr/lib/new", "/usr/lib/new from top.bst was added, and the build used the directory /usr/lib"),
    ] {
        project.write(&format!("//- {file}\nsomething else"));
        assert_runs_because(&project, reason);
    }
    for name in ["unread", "optional"] {
        fs::remove_file(project.path(&format!("lib/usr/share/{name}"))).unwrap();
        assert_runs_because(&project, &format!("/usr/share/{name} from lib.bst was removed"));
    }
    project.write("//- top/usr/share/optional\nback");
    assert_runs_because(&project, "/usr/share/optional from top.bst was added");
    assert_eq!(
        json(&project, "why app.bst")["elements"][0]["ran"]["file"],
        json!({
            "path": "/usr/share/optional", "change": "added", "directory": null,
            "origin": "element", "element": "top.bst",
        })
    );
}

#[test]
fn a_dry_run_tells_what_will_run() {
    let project = built();
    let forecast = || {
        let mut steps = json(&project, "build --dry-run app.bst")["steps"].take();
        let step = steps.as_array_mut().unwrap().pop().unwrap();
        assert_eq!(step["may_be_reused"], step["will_run"].is_null());
        step["will_run"]["kind"].as_str().unwrap_or("may be reused").to_owned()
    };
    let element = project.read("app.bst");
    fs::write(project.path("app.bst"), format!("{element}\nenvironment: {{A: b}}")).unwrap();
    assert_eq!(forecast(), "commands");
    assert_runs_because(&project, "its commands, environment or sandbox settings changed");

    // The trace of the build before the last still serves.
    fs::write(project.path("app.bst"), element).unwrap();
    project.write("//- lib/usr/share/unread\nother");
    assert_eq!(forecast(), "may be reused");
    assert_contains(&project.ok("build --dry-run app.bst"), "and 1 may be reused: about ");
    let times = json(&project, "build --dry-run app.bst");
    assert!(times["estimate_if_reused"].as_u64() < times["estimate"].as_u64());

    project.write("//- bstd.yaml\nreuse: off");
    assert_eq!(forecast(), "reuse-off");
    assert_contains(&project.ok("build --dry-run app.bst"), " will run: bstd.yaml says 'reuse: off'");
    assert_runs_because(&project, "bstd.yaml says 'reuse: off'");

    project.write("//- bstd.yaml\nreuse: reads");
    project.ok("artifact delete app.bst");
    assert_eq!(forecast(), "no-trace");
    project.ok("workspace open --directory work app.bst");
    assert_eq!(forecast(), "workspace");
}
