//! A project with a daemon, a cache and a home of its own.

use std::os::unix::fs::{chown, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, thread};

use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use super::programs::{binaries, busybox};
use super::{Output, Running, fixture, is_root, poll, replace_fuse_device, tool, wait_until};

const NOBODY: u32 = 65534;

const DEFAULTS: &str = "
    //- project.conf
    name: test
    min-version: 2.0
";

const BASE: &str = "
    //- base.bst
    kind: import
    sources: [{kind: local, path: base}]
    //- base/bin/gate +x
    #!/bin/sh
    kill -STOP $$
";

/// A project in a temporary home. Its daemon is stopped on drop.
///
/// Paths are relative to the project. Beside it are `../cache` and `../config`, the XDG folders.
pub struct Project {
    home: TempDir,
    binaries: PathBuf,
    user: Option<u32>,
}

impl Project {
    /// Writes the [`fixture`], and a minimal `project.conf` unless it has one.
    pub fn new(files: &str) -> Self {
        let home = TempDir::with_prefix("bstd-test-").unwrap();
        let project = Self { home, binaries: binaries(), user: None };
        project.write(DEFAULTS);
        project.write(files);
        project
    }

    /// Like [`Self::new`], and adds `base.bst`: busybox, and the [`gate`](super::gate) command.
    pub fn with_base(files: &str) -> Self {
        let project = Self::new(BASE);
        fs::copy(busybox(), project.path("base/bin/busybox")).unwrap();
        for applet in tool(Command::new(busybox()).arg("--list")).lines().filter(|it| *it != "busybox") {
            symlink("busybox", project.path("base/bin").join(applet)).unwrap();
        }
        project.write(files);
        project
    }

    /// When the tests run as root, hands the project to `nobody`, who then runs the client and the daemon.
    pub fn for_ordinary_user(mut self) -> Self {
        if is_root() {
            replace_fuse_device(0o666);
            let copies = self.home.path().to_owned();
            tool(Command::new("cp").args(["bstc", "bstd"].map(|it| self.binaries.join(it))).arg(&copies));
            tool(Command::new("chown").args(["-hR", &format!("{NOBODY}:{NOBODY}")]).arg(&copies));
            (self.binaries, self.user) = (copies, Some(NOBODY));
        }
        self
    }

    pub fn root(&self) -> PathBuf {
        self.home.path().join("project")
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        match relative.strip_prefix("../") {
            Some(beside) => self.home.path().join(beside),
            None => self.root().join(relative),
        }
    }

    pub fn socket(&self) -> PathBuf {
        self.path("../run/bstd.sock")
    }

    pub fn write(&self, files: &str) {
        fixture::write(&self.root(), files);
    }

    /// Copies a file or folder, with its modes and times.
    #[track_caller]
    pub fn copy(&self, from: &str, to: &str) {
        tool(Command::new("cp").arg("-a").args([self.path(from), self.path(to)]));
    }

    /// Replaces the user's `buildstream.conf`. The lines lose the indentation that they share.
    pub fn configure(&self, yaml: &str) {
        let lines = || yaml.lines().filter(|line| !line.trim().is_empty());
        let shared = lines().map(|line| line.len() - line.trim_start().len()).min().unwrap_or(0);
        let text: String = lines().flat_map(|line| [&line[shared..], "\n"]).collect();
        self.write(&format!("//- ../config/buildstream.conf\n{text}"));
    }

    #[track_caller]
    pub fn read(&self, relative: &str) -> String {
        fs::read_to_string(self.path(relative)).unwrap_or_else(|error| panic!("{relative}: {error}"))
    }

    /// The sorted paths of everything but folders under a folder.
    pub fn list(&self, relative: &str) -> Vec<String> {
        let found =
            tool(Command::new("find").arg(self.path(relative)).args(["!", "-type", "d", "-printf", "%P\n"]));
        let mut paths: Vec<_> = found.lines().map(String::from).collect();
        paths.sort();
        paths
    }

    /// Runs `bstc`. The line is split at spaces, except within single quotes.
    #[track_caller]
    pub fn run(&self, line: &str) -> Output {
        self.spawn(line).finish()
    }

    /// Runs `bstc`, which must succeed, and returns its standard output.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        self.run(line).ok().stdout
    }

    pub fn spawn(&self, line: &str) -> Running {
        self.start(self.client(line))
    }

    /// One `--format` field of one element. `element` may bring options of `show` along.
    #[track_caller]
    pub fn show(&self, element: &str, field: &str) -> String {
        self.ok(&format!("show --deps none --format %{{{field}}} {element}")).trim_end().to_owned()
    }

    /// Builds an element, and checks it out without its dependencies, to `../out`.
    #[track_caller]
    pub fn build_and_check_out(&self, element: &str) -> Vec<String> {
        let _ = fs::remove_dir_all(self.path("../out"));
        self.ok(&format!("build {element}"));
        self.ok(&format!("artifact checkout --deps none --no-integrate --directory ../out {element}"));
        self.list("../out")
    }

    #[track_caller]
    pub fn status(&self) -> Value {
        serde_json::from_str(&self.ok("--json daemon status")).unwrap()
    }

    #[track_caller]
    pub fn daemon_pid(&self) -> Pid {
        Pid::from_raw(self.status()["pid"].as_i64().unwrap() as i32)
    }

    /// Replaces the daemon with one that `wrapper` runs. The path of `bstd` is added as its last argument.
    /// It serves the test's clients, although they are outside the wrapper.
    #[track_caller]
    pub fn wrap_daemon(&self, mut wrapper: Command) -> Running {
        self.ok("daemon stop");
        wrapper.arg(self.binary("bstd")).env("BSTD_ANY_CONTEXT", "1");
        let mut daemon = self.start(wrapper);
        wait_until("the daemon to be ready", || {
            assert!(!daemon.has_ended(), "the wrapped daemon ended:\n{}", daemon.stderr());
            daemon.stdout() == "ready\n"
        });
        daemon
    }

    /// Runs the programs in another folder from now on.
    pub fn use_binaries(&mut self, folder: PathBuf) {
        self.binaries = folder;
    }

    pub fn binary(&self, name: &str) -> PathBuf {
        self.binaries.join(name)
    }

    /// A value for `PATH` under which `bstc` is the one under test.
    pub fn path_with_client(&self) -> String {
        format!("{}:{}", self.binaries.display(), env::var("PATH").unwrap())
    }

    pub fn client(&self, line: &str) -> Command {
        self.command(&self.binaries.join("bstc"), line)
    }

    /// Any program, in the project's folder and environment.
    pub fn command(&self, program: &Path, line: &str) -> Command {
        let mut command = Command::new(program);
        for (index, part) in line.split('\'').enumerate() {
            if index % 2 == 0 {
                command.args(part.split_whitespace())
            } else {
                command.arg(part)
            };
        }
        command.current_dir(self.root()).env_clear().env("PATH", env::var_os("PATH").unwrap());
        command.env("LANG", "C.UTF-8").env("HOME", self.home.path()).env("BSTD_SOCKET", self.socket());
        command.env("XDG_CACHE_HOME", self.path("../cache")).env("XDG_CONFIG_HOME", self.path("../config"));
        command.env("XDG_DATA_HOME", self.path("../data")).env("XDG_RUNTIME_DIR", self.path("../run"));
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    pub fn start(&self, command: Command) -> Running {
        let captured = TempDir::new_in(self.home.path()).unwrap();
        chown(&captured, self.user, self.user).unwrap();
        Running::start(command, captured)
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        let mut stop = self.client("daemon stop");
        if let Ok(mut stopping) = stop.current_dir("/").stdout(Stdio::null()).stderr(Stdio::null()).spawn() {
            poll(|| stopping.try_wait().transpose());
            let _ = stopping.kill();
            let _ = stopping.wait();
        }
        let log = fs::read_to_string(self.socket().with_extension("log")).unwrap_or_default();
        if thread::panicking() {
            eprintln!("The daemon's log:\n{log}");
        } else {
            assert!(!log.contains("panicked at"), "the daemon panicked:\n{log}");
        }
    }
}
