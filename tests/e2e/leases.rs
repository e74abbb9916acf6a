//! A command that lasts keeps what it uses from expiring, and nothing else.

use std::fs::{self, File};
use std::io::Read;

use nix::sys::signal::Signal::SIGINT;
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;

use crate::harness::{Project, Terminal, assert_contains, wait_until};

/// `app.bst` needs `input.bst` to run, and `tool.bst` only to be built. Nothing needs `other.bst`.
fn project() -> Project {
    let project = Project::with_base(
        "
        //- ../tight.conf
        cache: {quota: 1K}
        //- app.bst
        {kind: manual, depends: [base.bst, input.bst], build-depends: [tool.bst]}
        //- slow.bst
        kind: manual
        build-depends: [base.bst, input.bst]
        config: {install-commands: ['gate slow', 'cp /input.data %{install-root}/copy']}
        ",
    );
    for name in ["input", "tool", "other"] {
        project.write(&format!(
            "//- {name}.bst\n{{kind: import, sources: [{{kind: local, path: {name}.data}}]}}"
        ));
        fs::write(project.path(&format!("{name}.data")), format!("the {name}")).unwrap();
    }
    project.ok("build app.bst");
    project
}

/// Builds `other.bst` as another client, and expires all that can. Returns which of the elements are left.
fn left_after_expiry<const N: usize>(project: &Project, names: [&str; N]) -> [bool; N] {
    let is_cached = |name: &str| project.show(&format!("{name}.bst"), "state") == "cached";
    project.ok("build other.bst");
    // A job's lease ends a moment after its client has the answer.
    wait_until("other.bst to expire", || {
        project.ok("--config ../tight.conf cache gc");
        !is_cached("other")
    });
    names.map(is_cached)
}

#[test]
fn an_idle_shell_keeps_only_what_it_staged() {
    let project = project();
    let shell = project.spawn("shell app.bst -- sh -c 'gate idle; cat /input.data'");
    let gate = project.gate("idle");
    assert_eq!(left_after_expiry(&project, ["app", "input", "tool"]), [true, true, false]);
    gate.open();
    assert_eq!(shell.finish().ok().stdout, "the input");
}

#[test]
fn a_watchs_command_keeps_only_what_it_staged() {
    let project = project();
    let mut watch = project.watch("app.bst -- sh -c 'gate idle; cat /input.data; echo'");
    let gate = project.gate("idle");
    assert_eq!(left_after_expiry(&project, ["app", "input", "tool"]), [true, true, false]);
    gate.open();
    assert_eq!(watch.round().ok().printed, ["the input"]);
}

#[test]
fn an_unread_tarball_keeps_only_its_files() {
    let project = project();
    mkfifo(&project.path("../pipe"), Mode::S_IRWXU).unwrap();
    let checkout = project.spawn("artifact checkout app.bst --no-integrate --force --tar ../pipe");
    let mut pipe = File::open(project.path("../pipe")).unwrap();
    assert_eq!(left_after_expiry(&project, ["app", "input", "tool"]), [true, true, false]);
    let mut tarball = Vec::new();
    pipe.read_to_end(&mut tarball).unwrap();
    checkout.finish().ok();
    assert_contains(&String::from_utf8_lossy(&tarball), "the input");
}

#[test]
fn an_unanswered_question_keeps_only_what_its_build_uses() {
    let project = project();
    project.write(
        "//- bad.bst\n{kind: manual, build-depends: [base.bst], config: {build-commands: ['exit 1']}}",
    );
    let mut terminal = Terminal::start(project.client("build bad.bst"));
    terminal.expect("Choice [continue]: ");
    assert_eq!(left_after_expiry(&project, ["base", "app"]), [true, false]);
}

#[test]
fn a_long_job_keeps_its_inputs_when_the_client_that_started_it_has_gone() {
    let project = project();
    let first = project.spawn("build slow.bst");
    let gate = project.gate("slow");
    let mut second = project.rpc();
    let build = second.begin("build", project.params("slow.bst"));
    second.wait_for_event(|event| event["state"] == "started" && event["job"]["action"] == "build");
    first.signal(SIGINT);
    first.finish();
    assert_eq!(left_after_expiry(&project, ["input", "app"]), [true, false]);
    gate.open();
    assert!(second.response(build)["error"].is_null());
    assert_eq!(project.build_and_check_out("slow.bst"), ["copy"]);
}
