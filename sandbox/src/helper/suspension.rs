//! Stops and continues the sandbox's processes when the caller says so.
//!
//! Init does this because it can signal its whole namespace in one call, which no fork or new session escapes.

use std::io::Read;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, kill};
use nix::sys::signalfd::{SfdFlags, SigSet, SignalFd};
use nix::unistd::{Pid, getpid};

/// What init waits on while the command runs: its children, and the caller's requests.
pub struct Suspension {
    /// Brings a byte for each request: 1 to suspend, 0 to resume. `None` once the caller has closed it.
    requests: Option<UnixStream>,
    child_signals: SignalFd,
    is_suspended: bool,
}

impl Suspension {
    pub fn new(requests: UnixStream) -> nix::Result<Self> {
        let signals = SigSet::from(Signal::SIGCHLD);
        signals.thread_block()?;
        let child_signals = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        Ok(Self { requests: Some(requests), child_signals, is_suspended: false })
    }

    /// Waits until a child may have stopped or ended, or a request has been carried out.
    pub fn wait(&mut self) -> nix::Result<()> {
        let sources = [self.child_signals.as_fd()].into_iter().chain(self.requests.as_ref().map(AsFd::as_fd));
        let mut sources: Vec<_> = sources.map(|it| PollFd::new(it, PollFlags::POLLIN)).collect();
        match poll(&mut sources, PollTimeout::NONE) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error),
        }
        if sources.get(1).and_then(PollFd::any) == Some(true) {
            self.serve_request();
        }
        self.child_signals.read_signal().map(drop)
    }

    /// Stops the processes again if they are suspended. Tracing undoes a stop.
    pub fn repeat(&self) {
        if self.is_suspended {
            signal_namespace(Signal::SIGSTOP);
        }
    }

    fn serve_request(&mut self) {
        let mut request = [0];
        if self.requests.as_ref().is_some_and(|mut socket| socket.read_exact(&mut request).is_ok()) {
            self.is_suspended = request != [0];
            signal_namespace(if self.is_suspended { Signal::SIGSTOP } else { Signal::SIGCONT });
        } else {
            self.requests = None;
        }
    }
}

/// Signals every other process in the PID namespace. Only its process 1 may: elsewhere, -1 reaches the host.
fn signal_namespace(signal: Signal) {
    if getpid() == Pid::from_raw(1) {
        let _ = kill(Pid::from_raw(-1), signal);
    }
}
