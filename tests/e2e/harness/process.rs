//! Running a program, and asserting how it ended.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use super::poll;
use super::programs::cannot_start;

/// Runs a program of the host's, which must succeed, and returns its standard output.
#[track_caller]
pub fn tool(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| cannot_start(command, error));
    assert!(output.status.success(), "{command:?} failed:\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// A client in the background, killed on drop.
pub struct Running {
    child: Child,
    line: String,
    captured: TempDir,
}

impl Running {
    pub(super) fn start(mut command: Command, captured: TempDir) -> Self {
        let line = format!("{:?} {:?}", command.get_program(), command.get_args().collect::<Vec<_>>());
        let capture = |name| File::create(captured.path().join(name)).unwrap();
        command.stdin(Stdio::null()).stdout(capture("stdout")).stderr(capture("stderr"));
        command.env("BSTC_ERROR_REPORT", captured.path().join("report"));
        let child = command.spawn().unwrap_or_else(|error| cannot_start(&command, error));
        Self { child, line, captured }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn stdout(&self) -> String {
        self.read("stdout")
    }

    pub fn stderr(&self) -> String {
        self.read("stderr")
    }

    #[track_caller]
    pub fn finish(mut self) -> Output {
        let Some(status) = poll(|| self.child.try_wait().unwrap()) else {
            panic!("{} never ended:\n{}", self.line, self.stderr())
        };
        Output {
            line: self.line.clone(),
            code: status.code(),
            stdout: self.read("stdout"),
            stderr: self.stderr(),
            report: serde_json::from_str(&self.read("report")).unwrap_or_default(),
        }
    }

    fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.captured.path().join(name)).unwrap_or_default()).into_owned()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// How a program ended, and what it printed.
pub struct Output {
    line: String,
    /// `None` if a signal ended the program.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    /// The error report, or null.
    pub report: Value,
}

impl Output {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}{}", self.line, self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0)
    }

    /// Asserts that the program failed with this error. An empty `reason` stands for none.
    #[track_caller]
    pub fn fails(self, domain: &str, reason: &str) -> Self {
        self.reports("", domain, reason)
    }

    /// Like [`Self::fails`], for the error of the last job that failed.
    #[track_caller]
    pub fn job_fails(self, domain: &str, reason: &str) -> Self {
        self.reports("/task", domain, reason)
    }

    #[track_caller]
    fn reports(self, pointer: &str, domain: &str, reason: &str) -> Self {
        let field = |name| self.report.pointer(&format!("{pointer}/{name}")).and_then(Value::as_str);
        let found = (field("domain").unwrap_or_default(), field("reason").unwrap_or_default());
        assert_eq!(found, (domain, reason), "{}\n{}", self.line, self.stderr);
        self.exits(255)
    }

    #[track_caller]
    pub fn says(self, part: &str) -> Self {
        super::assert_contains(&self.stderr, part);
        self
    }
}
