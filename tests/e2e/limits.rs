//! Input that is too large is refused, by a daemon with little memory, which lives on.

use std::fs::{self, File};
use std::process::Command;
use std::ptr;

use nix::libc;

use crate::harness::{Output, Project, assert_contains, sha256, tool};

const SPARE_MEMORY: u64 = 768 << 20;

/// A project whose daemon dies if it grows by more than [`SPARE_MEMORY`].
struct MemoryLimitedProject {
    project: Project,
    pid: i64,
}

impl MemoryLimitedProject {
    fn new() -> Self {
        let project = Project::new("//- fine.bst\nkind: stack");
        project.ok("show fine.bst");
        let pid = project.status()["pid"].as_i64().unwrap();
        // Most of this is the stacks of threads, whose number depends on the machine.
        let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        let used = status.split("VmData:").nth(1).unwrap().split_whitespace().next().unwrap();
        let most = (used.parse::<u64>().unwrap() << 10) + SPARE_MEMORY;
        let limit = libc::rlimit64 { rlim_cur: most, rlim_max: most };
        // SAFETY: the new limit outlives the call, and the old one is not asked for.
        assert_eq!(unsafe { libc::prlimit64(pid as i32, libc::RLIMIT_DATA, &limit, ptr::null_mut()) }, 0);
        Self { project, pid }
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.project.path(name), text).unwrap();
    }

    #[track_caller]
    fn run(&self, line: &str) -> Output {
        let output = self.project.run(line);
        self.project.ok("show fine.bst");
        assert_eq!(self.project.status()["pid"], self.pid, "the daemon died of {line}:\n{}", output.stderr);
        output
    }

    /// Shows a `manual` element with these further keys.
    #[track_caller]
    fn show(&self, keys: &str) -> Output {
        self.write("app.bst", &format!("kind: manual\n{keys}"));
        self.run("show --format %{public} app.bst")
    }
}

fn nested(levels: usize, inside: &str) -> String {
    format!("{}{inside}{}", "{k: ".repeat(levels), "}".repeat(levels))
}

#[test]
fn yaml_that_is_too_large_or_too_deep() {
    let limited = MemoryLimitedProject::new();
    File::create(limited.project.path("huge.bst")).unwrap().set_len(4 << 30).unwrap();
    limited.run("show huge.bst").fails("load", "invalid-data").says("larger than 64 MiB");
    limited.run("--config huge.bst show fine.bst").fails("load", "invalid-data").says("larger than 64 MiB");
    limited.run("--config /dev/null show fine.bst").ok();

    assert_contains(&limited.show(&format!("public: {}", nested(99, "core"))).ok().stdout, "k: core");
    for deep in [nested(100, "core"), "[".repeat(1 << 20), format!("\n{}", "- ".repeat(1 << 20))] {
        limited.show(&format!("public: {deep}")).fails("load", "invalid-yaml").says("more than 100 levels");
    }
    let aliases: String = (1..30).map(|n| format!("  a{n}: &a{n} [*a{0}, *a{0}]\n", n - 1)).collect();
    limited.show(&format!("public:\n  a0: &a0 x\n{aliases}")).fails("load", "invalid-yaml").says("aliases");
}

#[test]
fn yaml_with_too_many_values() {
    let many = format!("public:\n  list:\n{}", "  -\n".repeat(10_000_000));
    MemoryLimitedProject::new().show(&many).fails("load", "invalid-yaml").says("more than 1000000 values");
}

#[test]
fn includes_that_multiply() {
    let limited = MemoryLimitedProject::new();
    for n in 0..40 {
        limited.write(&format!("{n}.yml"), &format!("a: {{(@): {0}.yml}}\nb: {{(@): {0}.yml}}", n + 1));
    }
    for (last, excess) in [
        ("a: b".to_owned(), "more than 10000 includes"),
        (format!("a: [{}]", "b,".repeat(1000)), "more than 1000000 values"),
        (format!("a: {}", "b".repeat(100_000)), "more than 64 MiB"),
        (nested(70, "core"), "more than 100 levels"),
    ] {
        limited.write("40.yml", &last);
        limited.show("public: {(@): 0.yml}").fails("load", "invalid-data").says(".yml [line ").says(excess);
    }
}

#[test]
fn conditions_that_are_too_costly() {
    let limited = MemoryLimitedProject::new();
    let show =
        |condition: &str| limited.show(&format!("(?):\n- ? \"{condition}\"\n  : public: {{taken: yes}}"));
    for (condition, problem) in [
        ("range(9999999999) | list", "'range' is not an option"),
        ("'x' * 99999999 * 99999999", "100000 steps"),
        ("([[['x'] * 999] * 999] * 999) | string", "'*' together with lists"),
        ("'{:99999999999}'.format(1)", "100000 steps"),
        (
            "1 %}{% for a in 'x' | indent(9999, true) %}{% for b in 'x' | indent(9999, true) %}{% endfor %}{% endfor",
            "100000 steps",
        ),
        (&format!("{}1{}", "(".repeat(2000), ")".repeat(2000)), "recursion"),
        (&"-".repeat(100_000), "4096 bytes"),
    ] {
        show(condition).fails("load", "expression-failed").says("app.bst [line 3 ").says(problem);
    }
    for longest in [
        "-".repeat(4094) + "1",
        "1+".repeat(2047) + "1",
        "not ".repeat(1022) + "1",
        format!("'a'{}", "|e".repeat(2046)),
    ] {
        assert_contains(&show(&longest).ok().stdout, "taken: yes");
    }
}

#[test]
fn variables_that_expand_too_far() {
    let limited = MemoryLimitedProject::new();
    let doubling = |times| {
        let lines: String = (0..times).map(|n| format!("  v{}: '%{{v{n}}}%{{v{n}}}'\n", n + 1)).collect();
        format!("variables:\n  v0: x\n{lines}")
    };
    let source = "- {kind: remote, url: 'file:///f', version: '%{v22}'}\n";
    for keys in [
        doubling(100),
        format!("{}public:\n  list:\n{}", doubling(22), "  - '%{v22}'\n".repeat(1000)),
        format!("{}sources:\n{}", doubling(22), source.repeat(1000)),
    ] {
        limited.show(&keys).fails("load", "invalid-data").says("app.bst [line ").says("more than 64 MiB");
    }
}

#[test]
fn a_request_that_is_too_long() {
    let limited = MemoryLimitedProject::new();
    let mut client = limited.project.rpc();
    let status = r#"{"jsonrpc": "2.0", "id": 1, "method": "daemon.status"}"#;
    client.send_line(status.to_owned() + &" ".repeat((16 << 20) - status.len()));
    assert_eq!(client.receive().unwrap()["result"]["pid"], limited.pid);
    client.send_line("[".repeat(1 << 20));
    assert!(client.receive().unwrap()["error"].is_object());
    client.send_line(format!("[{}1]", "1,".repeat(8_000_000)));
    assert_eq!(client.receive().unwrap()["error"]["code"], -32010);
    // The rest fits into the socket, so that this write ends although the daemon stops reading.
    client.send_line(" ".repeat((16 << 20) + (32 << 10)));
    assert_eq!(client.receive().unwrap()["error"]["code"], -32007);
    limited.run("show fine.bst").ok();
}

#[test]
fn archives_that_unpack_to_too_much() {
    let limited = MemoryLimitedProject::new();
    let project = &limited.project;
    project.write("//- files/a\n//- files/b");
    let fetch = |limits: &str| {
        tool(Command::new("tar").args(["--sparse", "-cf", "files.tar", "files"]).current_dir(project.root()));
        let archive = project.path("files.tar");
        let source = format!("{{kind: tar, url: 'file://{}', ref: {}}}", archive.display(), sha256(&archive));
        limited.write("app.bst", &format!("kind: import\nsources: [{source}]"));
        limited.write("bstd.yaml", &format!("archive-limits: {{{limits}}}"));
        limited.run("source fetch app.bst")
    };
    let refused = |limits| fetch(limits).job_fails("source", "archive-too-large");
    refused("entries: 2").says("more than 2 entries").says("raise 'entries' under 'archive-limits'");
    refused("size: 1K").says("more than 1.0 KiB");
    project.write("//- ../config/bstd.yaml\narchive-limits: {size: 1M}");
    fetch("size: 1K, entries: 3").ok();

    project.write("//- ../config/bstd.yaml");
    File::create(project.path("files/holes")).unwrap().set_len(200 << 30).unwrap();
    refused("").says("more than 128.0 GiB");
}
