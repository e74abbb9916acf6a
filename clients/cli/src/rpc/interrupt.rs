//! Ctrl-C and SIGTERM during a call: the first interrupts it, and the second ends the client. Ctrl-Z
//! suspends the call along with the client.

use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::AsFd;
use std::process;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigmaskHow, Signal, raise};
use nix::sys::signalfd::{SfdFlags, SigSet, SignalFd};

use crate::failure::FAILURE_EXIT_CODE;
use crate::{live_display, pty};

/// Incremented when a prompt opens and again when it closes, so it is odd while one is open.
static PROMPT_COUNTER: AtomicUsize = AtomicUsize::new(0);

/// Runs a prompt. During it, Ctrl-C is left to the prompt or the pager, and SIGTERM ends the client. The next
/// signal afterwards counts as a first one.
pub fn while_prompting<T>(ask: impl FnOnce() -> T) -> T {
    PROMPT_COUNTER.fetch_add(1, SeqCst);
    let answer = ask();
    PROMPT_COUNTER.fetch_add(1, SeqCst);
    answer
}

/// Blocks SIGINT, SIGTERM and SIGTSTP until it is dropped, so that they stay pending and do not act at once.
pub struct BlockedSignals {
    previous_mask: SigSet,
}

/// Handles the signals until it is dropped. It has a thread, because the caller's may be stuck on a full pipe.
pub struct SignalHandler {
    /// Closing the pipe ends the thread.
    thread: Option<(PipeWriter, JoinHandle<()>)>,
    _blocked: BlockedSignals,
}

/// What a signal asks of the running call.
pub enum CallAction {
    /// Ctrl-C.
    Interrupt,
    Cancel,
    Suspend,
    Resume,
}

fn interrupt_signals() -> SigSet {
    Signal::SIGINT | Signal::SIGTERM | Signal::SIGTSTP
}

impl BlockedSignals {
    pub fn new() -> io::Result<Self> {
        Ok(Self { previous_mask: interrupt_signals().thread_swap_mask(SigmaskHow::SIG_BLOCK)? })
    }

    /// Starts handling the signals, including one that is already pending.
    pub fn handle(self, tell_call: impl Fn(CallAction) + Send + 'static) -> io::Result<SignalHandler> {
        let signals =
            SignalFd::with_flags(&interrupt_signals(), SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        let (stopped, stop) = io::pipe()?;
        let thread = thread::Builder::new().spawn(move || {
            let mut stopped_at = None;
            while let Some(signal) = next_signal(&signals, &stopped) {
                if signal == Signal::SIGTSTP {
                    tell_call(CallAction::Suspend);
                    live_display::while_erased(stop_process);
                    tell_call(CallAction::Resume);
                    continue;
                }
                let (by_keyboard, prompts) = (signal == Signal::SIGINT, PROMPT_COUNTER.load(SeqCst));
                let is_prompting = prompts % 2 == 1;
                if is_prompting && by_keyboard {
                    continue;
                }
                if is_prompting || stopped_at.replace(prompts) == Some(prompts) {
                    live_display::disable();
                    pty::restore_terminal();
                    process::exit(FAILURE_EXIT_CODE.into());
                }
                tell_call(if by_keyboard { CallAction::Interrupt } else { CallAction::Cancel });
            }
        })?;
        Ok(SignalHandler { thread: Some((stop, thread)), _blocked: self })
    }
}

impl Drop for SignalHandler {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

impl Drop for BlockedSignals {
    fn drop(&mut self) {
        // Once unblocked, a signal kills the client, so the terminal is restored first.
        pty::restore_terminal();
        let _ = self.previous_mask.thread_set_mask();
    }
}

/// Does what SIGTSTP would have done, and returns when the client is continued.
fn stop_process() {
    let signals = SigSet::from(Signal::SIGTSTP);
    let _ = raise(Signal::SIGTSTP).and_then(|()| signals.thread_unblock());
    let _ = signals.thread_block();
}

/// Waits for a signal; `None` if the handler is dropped first.
fn next_signal(signals: &SignalFd, stopped: &PipeReader) -> Option<Signal> {
    let mut sources = [signals.as_fd(), stopped.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
    loop {
        while poll(&mut sources, PollTimeout::NONE) == Err(Errno::EINTR) {}
        sources[0].any().filter(|&ready| ready)?;
        // The handler of an enclosing call may have read the signal first.
        if let Some(info) = signals.read_signal().ok()? {
            return Signal::try_from(info.ssi_signo as i32).ok();
        }
    }
}
