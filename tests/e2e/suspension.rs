//! Ctrl-Z suspends what only that client waits for, and `fg` resumes it.

use std::fs;
use std::os::unix::process::CommandExt;

use nix::sys::signal::{SIGCONT, SIGKILL, SIGTERM, SIGTSTP, kill};
use nix::unistd::Pid;
use serde_json::json;

use crate::harness::{Project, Running, descendants, wait_for, wait_until};

/// A command `sleep SECONDS` runs until the test ends it, and is known by its argument.
const FILES: &str = "
    //- app.bst
    kind: manual
    build-depends: [base.bst]
    config: {build-commands: ['(setsid sleep 9001 &); sleep 9000 || true']}
    //- after.bst
    kind: manual
    build-depends: [base.bst, app.bst]
    //- tool.bst
    kind: manual
    build-depends: [base.bst]
    public: {bst: {integration-commands: ['sleep 9000 || true']}}
    //- first.bst
    kind: manual
    build-depends: [base.bst, tool.bst]
    config: {build-commands: [echo first]}
    //- second.bst
    kind: manual
    build-depends: [base.bst, tool.bst]
    config: {build-commands: [echo second]}
    //- left.bst
    kind: manual
    build-depends: [base.bst]
    config: {build-commands: [gate left]}
    //- right.bst
    kind: manual
    build-depends: [base.bst]
    config: {build-commands: [gate right]}
";

const SLOW_SOURCE: &str = "
    //- project.conf
    name: test
    min-version: 2.0
    plugins: [{origin: local, path: plugins, sources: [slow]}]
    //- app.bst
    kind: import
    sources: [{kind: slow}]
    //- plugins/slow.py
    from buildstream import Source
    class Slow(Source):
        BST_MIN_VERSION = '2.0'
        def configure(self, node): pass
        def preflight(self): pass
        def get_unique_key(self): return 1
        def load_ref(self, node): pass
        def get_ref(self): return 'ref'
        def set_ref(self, ref, node): pass
        def is_cached(self): return False
        def fetch(self): self.call(['sleep', '9000'])
        def stage(self, directory): pass
    def setup(): return Slow
";

/// A `sleep` that the daemon runs.
struct Sleeper(Pid);

impl Sleeper {
    fn find(project: &Project, seconds: u32) -> Self {
        let is_it = |pid: &Pid| {
            fs::read_to_string(format!("/proc/{pid}/cmdline"))
                .is_ok_and(|it| it == format!("sleep\0{seconds}\0"))
        };
        let daemon = project.daemon_pid();
        Self(wait_for("the command", || descendants(daemon).into_iter().find(is_it)))
    }

    /// The letter of its state. `None` once it has ended.
    fn state(&self) -> Option<char> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.0)).ok()?;
        stat.rsplit_once(") ")?.1.chars().next().filter(|state| *state != 'Z')
    }

    #[track_caller]
    fn wait_until(&self, state: Option<char>) {
        wait_until(&format!("the state {state:?}"), || self.state() == state);
    }

    fn end(&self) {
        kill(self.0, SIGTERM).unwrap();
    }
}

const STOPPED: Option<char> = Some('T');
const RUNNING: Option<char> = Some('S');

/// Starts a client as a shell starts a job. The kernel does not stop an orphaned process group.
fn start_job(project: &Project, line: &str) -> Running {
    project.ok("daemon start");
    let mut client = project.client(line);
    client.process_group(0);
    project.start(client)
}

#[test]
fn every_process_of_a_build_stops_and_goes_on() {
    let project = Project::with_base(FILES);
    let build = start_job(&project, "build app.bst");
    let sleepers = [9000, 9001].map(|it| Sleeper::find(&project, it));
    for (signal, state) in [(SIGTSTP, STOPPED), (SIGCONT, RUNNING), (SIGTSTP, STOPPED), (SIGCONT, RUNNING)] {
        build.signal(signal);
        sleepers.iter().for_each(|it| it.wait_until(state));
        wait_until("the client", || (Sleeper(build.pid()).state() == STOPPED) == (state == STOPPED));
    }
    sleepers[0].end();
    build.finish().ok();
}

#[test]
fn a_job_runs_while_another_client_waits_for_it() {
    let project = Project::with_base(FILES);
    let first = start_job(&project, "build app.bst");
    let sleeper = Sleeper::find(&project, 9000);
    first.signal(SIGTSTP);
    sleeper.wait_until(STOPPED);
    let second = project.spawn("build app.bst");
    sleeper.wait_until(RUNNING);
    drop(second);
    sleeper.wait_until(STOPPED);
    let third = project.spawn("build app.bst");
    sleeper.wait_until(RUNNING);
    sleeper.end();
    third.finish().ok();
}

#[test]
fn a_job_runs_while_another_waits_for_its_integration_commands() {
    let project = Project::with_base(FILES);
    let first = start_job(&project, "build first.bst");
    let sleeper = Sleeper::find(&project, 9000);
    first.signal(SIGTSTP);
    sleeper.wait_until(STOPPED);
    let second = project.spawn("build second.bst");
    sleeper.wait_until(RUNNING);
    sleeper.end();
    second.finish().ok();
}

#[test]
fn a_suspended_build_leaves_its_builders_to_others() {
    let project = Project::with_base(FILES);
    let first = start_job(&project, "--builders 2 build app.bst");
    Sleeper::find(&project, 9000);
    let _second = project.spawn("--builders 2 build left.bst right.bst");
    first.signal(SIGTSTP);
    project.gate("left");
    project.gate("right");
}

#[test]
fn a_suspended_call_starts_no_job() {
    let project = Project::with_base(FILES);
    let mut client = project.rpc();
    let build = client.begin("build", project.params("after.bst"));
    let sleeper = Sleeper::find(&project, 9000);
    client.call("suspend", json!({ "request": build }));
    sleeper.wait_until(STOPPED);
    let other = project.spawn("build app.bst");
    sleeper.wait_until(RUNNING);
    sleeper.end();
    other.finish().ok();
    assert_eq!(project.show("after.bst", "state"), "buildable");
    client.call("daemon.status", json!({}));
    assert!(client.events().all(|event| event["job"]["element"] != "after.bst"));
    client.call("resume", json!({ "request": build }));
    assert_eq!(client.response(build)["result"], json!({}));
}

#[test]
fn a_watch_is_suspended_too() {
    let project = Project::with_base(FILES);
    let watch = start_job(&project, "watch app.bst");
    let sleeper = Sleeper::find(&project, 9000);
    watch.signal(SIGTSTP);
    sleeper.wait_until(STOPPED);
}

#[test]
fn nothing_stays_stopped_when_the_client_or_the_daemon_is_killed() {
    for (files, command) in [(FILES, "build app.bst"), (SLOW_SOURCE, "source fetch app.bst")] {
        for kills_daemon in [false, true] {
            let project = Project::with_base(files);
            let client = start_job(&project, command);
            let sleeper = Sleeper::find(&project, 9000);
            client.signal(SIGTSTP);
            sleeper.wait_until(STOPPED);
            kill(if kills_daemon { project.daemon_pid() } else { client.pid() }, SIGKILL).unwrap();
            sleeper.wait_until(None);
        }
    }
}
