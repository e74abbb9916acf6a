//! One Python process, and the lines that pass to and from it.

use std::io::{self, BufRead, BufReader, PipeReader, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::Duration;

use bstd_base::{
    Cancel, Domain, Environment, Error, Reason, Registration, Result, Sink, Suspension, SuspensionCallback,
};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, killpg};
use nix::sys::stat::{Mode, umask};
use nix::unistd::{Pid, setsid};
use serde_json::Value;

use super::package::{BOOTSTRAP, SOURCES};

const TAIL_BYTES: usize = 4 << 10;
/// How often to check that a silent worker lives: a program that it started may hold its socket open.
const LIVENESS_POLL_MILLISECONDS: u16 = 500;

/// A running Python process that serves one call at a time.
pub(crate) struct Worker {
    pub interpreter: PathBuf,
    child: Child,
    socket: BufReader<UnixStream>,
    /// What it and its commands print; `None` once they have all closed it.
    output: Option<PipeReader>,
    tail: Vec<u8>,
    /// It is in the middle of a call.
    busy: bool,
}

impl Worker {
    pub fn start(
        interpreter: &Path,
        environment: &Environment,
        mask: u32,
        fetch_timeout: Option<Duration>,
    ) -> Result<Self> {
        let start = || -> io::Result<Self> {
            let (ours, theirs) = UnixStream::pair()?;
            let (output, printer) = io::pipe()?;
            fcntl(&output, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
            let mut command = Command::new(interpreter);
            command.args(["-c", BOOTSTRAP]).env_clear().envs(environment).current_dir("/");
            command.args(fetch_timeout.map(|timeout| timeout.as_secs_f64().to_string()));
            command.stdin(OwnedFd::from(theirs)).stdout(printer.try_clone()?).stderr(printer);
            let detach = move || {
                umask(Mode::from_bits_truncate(mask));
                // A worker ends itself when the daemon dies, which it cannot do while it is stopped.
                set_pdeathsig(Signal::SIGCONT)?;
                setsid().map(drop).map_err(io::Error::from)
            };
            // SAFETY: umask, prctl and setsid are async-signal-safe, and the closure allocates nothing.
            let child = unsafe { command.pre_exec(detach) }.spawn()?;
            tracing::debug!(pid = child.id(), "started a Python worker");
            let socket = BufReader::new(ours);
            Ok(Self {
                interpreter: interpreter.to_owned(),
                child,
                socket,
                output: Some(output),
                tail: Vec::new(),
                busy: false,
            })
        };
        let worker = start().map_err(|error| {
            Error::new(Domain::Plugin, format!("Could not run {}: {error}", interpreter.display()))
        })?;
        // If it has died already, reading its answer will say why.
        let _ = worker.socket.get_ref().write_all(SOURCES.as_bytes());
        Ok(worker)
    }

    pub fn is_ready(&self) -> bool {
        !self.busy
    }

    fn group(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// Marks the start of a call, which `cancel` ends by ending the worker and all that it runs.
    pub fn begin(&mut self, cancel: &Cancel) -> Registration {
        self.busy = true;
        self.tail.clear();
        let group = self.group();
        cancel.on_cancel(move || {
            let _ = killpg(group, Signal::SIGKILL);
        })
    }

    /// Stops and continues the worker and all that it runs, as `suspension` says.
    pub fn follow(&self, suspension: &Suspension) -> SuspensionCallback {
        let group = self.group();
        suspension.on_change(move |is_suspended| {
            let _ = killpg(group, if is_suspended { Signal::SIGSTOP } else { Signal::SIGCONT });
        })
    }

    pub fn end(&mut self) {
        self.busy = false;
    }

    pub fn send(&self, message: &Value) {
        let _ = self.socket.get_ref().write_all(format!("{message}\n").as_bytes());
    }

    /// The next line, after all that was printed before it has gone to `sink`.
    pub fn receive(&mut self, sink: &dyn Sink) -> Result<String> {
        while self.socket.buffer().is_empty() {
            let mut waited = vec![PollFd::new(self.socket.get_ref().as_fd(), PollFlags::POLLIN)];
            waited.extend(self.output.as_ref().map(|output| PollFd::new(output.as_fd(), PollFlags::POLLIN)));
            let silent = poll(&mut waited, PollTimeout::from(LIVENESS_POLL_MILLISECONDS)) == Ok(0);
            let (answered, printed) =
                (waited[0].any() == Some(true), waited.get(1).and_then(PollFd::any) == Some(true));
            if printed {
                self.forward_output(sink);
            }
            if answered {
                break;
            }
            if silent && self.has_exited() {
                return Err(self.crash_error(sink));
            }
        }
        let mut line = String::new();
        match self.socket.read_line(&mut line) {
            Ok(_) if line.ends_with('\n') => Ok(line),
            _ => Err(self.crash_error(sink)),
        }
    }

    /// Whether the process has exited. It is left unreaped, so that its process group id cannot be reused
    /// before it is killed.
    fn has_exited(&self) -> bool {
        use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
        waitid(Id::Pid(self.group()), WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT)
            != Ok(WaitStatus::StillAlive)
    }

    fn forward_output(&mut self, sink: &dyn Sink) {
        let mut buffer = [0; 16 << 10];
        while let Some(Ok(count)) = self.output.as_mut().map(|output| output.read(&mut buffer)) {
            if count == 0 {
                self.output = None;
            }
            sink.output(&buffer[..count]);
            self.tail.extend_from_slice(&buffer[..count]);
            self.tail.drain(..self.tail.len().saturating_sub(TAIL_BYTES));
        }
    }

    fn crash_error(&mut self, sink: &dyn Sink) -> Error {
        use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
        // It closes its socket as it exits; one that merely closed it is ended here.
        let _ = killpg(self.group(), Signal::SIGKILL);
        let how = match waitid(Id::Pid(self.group()), WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT) {
            Ok(WaitStatus::Exited(_, code)) => format!("exited with code {code}"),
            Ok(WaitStatus::Signaled(_, signal, _)) => format!("was ended by {signal}"),
            _ => "ended".to_owned(),
        };
        self.forward_output(sink);
        let error = Error::new(
            Domain::Plugin,
            format!("The plugin's process ({}) {how}", self.interpreter.display()),
        )
        .reason(Reason::PluginCrashed);
        if self.tail.is_empty() { error } else { error.detail(String::from_utf8_lossy(&self.tail)) }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = killpg(self.group(), Signal::SIGKILL);
        let _ = self.child.wait();
    }
}
