//! `kill -9` in the middle of work. `BSTD_TEST_KILLS` says how often in each phase.

use std::io::Write;
use std::net::TcpListener;
use std::{fs, thread};

use fastrand::Rng;
use nix::sys::signal::{SIGCONT, SIGKILL, SIGSTOP, kill};

use crate::harness::{FaultProject, files_under, setting, sha256, wait_until};

/// A command, with a number that grows while it does the work in question.
struct Phase<'a> {
    name: &'a str,
    command: &'a str,
    prepare: &'a dyn Fn(),
    progress: &'a dyn Fn() -> usize,
    /// The kill comes when the progress reaches a number from 1 to this.
    span: usize,
    /// Whether the work was cut short, judged by what the kill left.
    is_unfinished: &'a dyn Fn() -> bool,
    /// A check to run once the daemon has been restarted, before the recovery is checked.
    after_restart: &'a dyn Fn(),
}

/// Kills until enough kills have hit the work itself, since a daemon can finish between two looks.
fn kill_in(project: &FaultProject, phase: Phase) {
    let mut random = Rng::with_seed(setting("BSTD_TEST_SEED", 1));
    let (wanted, mut hits, mut kills) = (setting("BSTD_TEST_KILLS", 2), 0, 0);
    while hits < wanted {
        assert!(kills < 50 * wanted, "only {hits} of {kills} kills came in the middle of {}", phase.name);
        (phase.prepare)();
        let (daemon, goal) = (project.daemon_pid(), random.usize(1..=phase.span));
        let mut client = project.spawn(phase.command);
        // The daemon stands still while it is looked at, and so advances in small steps.
        loop {
            kill(daemon, SIGSTOP).unwrap();
            if (phase.progress)() >= goal || client.has_ended() {
                break;
            }
            kill(daemon, SIGCONT).unwrap();
            thread::yield_now();
        }
        project.kill_daemon(daemon);
        client.finish();
        kills += 1;
        hits += u64::from((phase.progress)() > 0 && (phase.is_unfinished)());

        project.start_daemon();
        (phase.after_restart)();
        project.ok("cache verify");
        project.assert_recovered(&format!("kill {kills}, at step {goal} of {}", phase.name));
    }
    println!("{}: {kills} kills, {hits} in mid-work", phase.name);
}

fn lacks(project: &FaultProject, refs: &str) -> bool {
    files_under(&project.cache.join(refs)).is_empty()
}

#[test]
fn in_a_fetch() {
    let project = &FaultProject::new();
    let count = |folder| files_under(&project.cache.join(folder)).len();
    let phase = Phase {
        name: "fetch",
        command: "source fetch library.bst",
        prepare: &|| project.clear_cache(),
        progress: &|| count("sources") + count("cas"),
        span: FaultProject::SIZE,
        is_unfinished: &|| lacks(project, "elementsources"),
        after_restart: &|| (),
    };
    kill_in(project, phase);
}

#[test]
fn in_a_build() {
    let project = &FaultProject::new();
    let prepare = || {
        project.clear_cache();
        project.ok("build base.bst library.bst");
    };
    let has_started = |log: &std::path::Path| {
        fs::read_to_string(log).is_ok_and(|it| it.contains("app.bst: Running commands"))
    };
    let phase = Phase {
        name: "build",
        command: "build app.bst",
        prepare: &prepare,
        progress: &|| files_under(&project.cache.join("logs")).iter().filter(|log| has_started(log)).count(),
        span: 1,
        is_unfinished: &|| lacks(project, "artifacts/refs/test/app"),
        after_restart: &|| (),
    };
    kill_in(project, phase);
}

#[test]
fn in_a_capture() {
    let project = &FaultProject::new();
    let is_made = |blob: &_| {
        fs::metadata(blob).is_ok_and(|it| it.len() < 20)
            && fs::read(blob).is_ok_and(|it| it.starts_with(b"made "))
    };
    let captured = || Vec::from_iter(project.blobs().into_iter().filter(is_made));
    let prepare = || {
        project.ok("artifact delete app.bst");
        captured().iter().for_each(|blob| fs::remove_file(blob).unwrap());
    };
    let phase = Phase {
        name: "capture",
        command: "build app.bst",
        prepare: &prepare,
        progress: &|| captured().len(),
        span: FaultProject::SIZE,
        is_unfinished: &|| lacks(project, "artifacts/refs/test/app"),
        after_restart: &|| (),
    };
    kill_in(project, phase);
}

#[test]
fn in_a_track() {
    const COUNT: usize = 12;
    let project = &FaultProject::new();
    let tarball = project.path("../upstream/library.tar");
    let old =
        format!("kind: import\nsources:\n- kind: tar\n  url: file://{}\n  ref: old\n", tarball.display());
    let new = old.replace("ref: old", &format!("ref: {}", sha256(&tarball)));
    let names: Vec<_> = (0..COUNT).map(|number| format!("tracked-{number}.bst")).collect();
    let holding = |text: &str| names.iter().filter(|name| project.read(name) == text).count();
    let command = format!("source track {}", names.join(" "));
    let after_restart = || {
        assert_eq!(holding(&old) + holding(&new), COUNT, "a file is not whole");
        project.ok(&command);
        assert_eq!(holding(&new), COUNT);
    };
    let phase = Phase {
        name: "track",
        command: &command,
        prepare: &|| names.iter().for_each(|name| fs::write(project.path(name), &old).unwrap()),
        progress: &|| holding(&new),
        span: COUNT - 1,
        is_unfinished: &|| holding(&new) < COUNT,
        after_restart: &after_restart,
    };
    kill_in(project, phase);
}

#[test]
fn in_a_collection() {
    let project = &FaultProject::new();
    project.write("//- ../tight.conf\ncache: {quota: 1}");
    let held = || project.blobs().len();
    let before = std::cell::Cell::new(0);
    let phase = Phase {
        name: "gc",
        command: "--config ../tight.conf cache gc",
        prepare: &|| before.set(held()),
        progress: &|| before.get().saturating_sub(held()),
        span: held(),
        is_unfinished: &|| !lacks(project, "artifacts"),
        after_restart: &|| (),
    };
    kill_in(project, phase);
}

#[test]
fn in_a_download() {
    let project = FaultProject::new();
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    project.write(&format!(
        "//- slow.bst\nkind: import\nsources: [{{kind: remote, url: 'http://{address}/file'}}]"
    ));
    let daemon = project.daemon_pid();
    let _client = project.spawn("source track slow.bst");
    let (mut stream, _) = server.accept().unwrap();
    stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf").unwrap();
    assert!(!lacks(&project, "sources/remote"));
    project.kill_daemon(daemon);
    project.start_daemon();
    project.assert_recovered("a kill in a download");
    assert!(lacks(&project, "sources/remote"));
}

#[test]
fn a_plugin_leaves_nothing_whoever_is_killed() {
    let project = FaultProject::new();
    project.write(
        "
        //- project.conf
        name: test
        min-version: 2.0
        plugins: [{origin: local, path: plugins, sources: [slow]}]
        //- plugins/slow.py
        import os
        from buildstream import Source
        class Slow(Source):
            BST_MIN_VERSION = '2.0'
            def configure(self, node): pass
            def preflight(self): pass
            def get_unique_key(self): return 1
            def load_ref(self, node): pass
            def get_ref(self): return 1
            def is_cached(self): return False
            def fetch(self):
                with self.tempdir() as folder:
                    with open(os.path.join(folder, 'worker'), 'w') as file:
                        file.write(str(os.getpid()))
                    self.call([os.path.join(self.get_project_directory(), 'base/bin/gate'), 'fetch'])
        def setup(): return Slow
        //- slow.bst
        kind: import
        sources: [{kind: slow}]
        ",
    );
    for victim in ["worker", "client", "daemon"] {
        let client = project.spawn("source fetch slow.bst");
        let gate = project.gate("fetch");
        let worker = fs::read_to_string(&files_under(&project.cache.join("sources/slow"))[0]).unwrap();
        match victim {
            "worker" => kill(nix::unistd::Pid::from_raw(worker.parse().unwrap()), SIGKILL).unwrap(),
            "client" => client.signal(SIGKILL),
            _ => project.kill_daemon(project.daemon_pid()),
        }
        assert_ne!(client.finish().code, Some(0));
        wait_until("the plugin's command to end", || !gate.is_closed());
        project.start_daemon();
        project.assert_recovered(&format!("a killed {victim}"));
        assert!(lacks(&project, "sources/slow"), "after a killed {victim}");
    }
}

#[test]
fn a_killed_client_or_sandbox_leaves_no_verdict() {
    let project = FaultProject::new();
    project.write(
        "//- gated.bst\nkind: manual\nbuild-depends: [base.bst]\nconfig: {build-commands: [gate build]}",
    );
    let client = project.spawn("build gated.bst");
    project.gate("build");
    client.signal(SIGKILL);
    project.assert_recovered("a killed client");

    let client = project.spawn("build gated.bst");
    project.gate("build");
    kill(project.processes()[0], SIGKILL).unwrap();
    client.finish().job_fails("sandbox", "sandbox-killed").says("was ended by SIGKILL");
    project.assert_recovered("a killed sandbox");
    assert_eq!(project.show("gated.bst", "state"), "buildable");
}

#[test]
fn processes_that_wait_for_the_file_system_end_with_the_daemon() {
    let project = FaultProject::new();
    project.write(
        r#"
        //- busy.bst
        kind: manual
        build-depends: [base.bst]
        config:
          build-commands:
          - for name in a b c; do (while :; do echo text > $name; rm $name; done &); done
          - gate build
        "#,
    );
    let client = project.spawn("build busy.bst");
    project.gate("build");
    let daemon = project.daemon_pid();
    kill(daemon, SIGSTOP).unwrap();
    project.kill_daemon(daemon);
    client.finish();
    project.start_daemon();
    project.assert_recovered("a kill with requests unanswered");
}
