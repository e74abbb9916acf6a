//! A pseudo-terminal that stands in for the user's terminal, so that a sandbox never holds the real one.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, PipeReader, PipeWriter, Read, Write};
use std::mem;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::pty::{Winsize, openpty};
use nix::sys::signal::Signal;
use nix::sys::signalfd::{SfdFlags, SigSet, SignalFd};
use nix::sys::termios::{SetArg, Termios, cfmakeraw, tcgetattr, tcsetattr};
use nix::unistd::{getpgrp, read, tcgetpgrp};

/// The original settings of standard input's terminal, while we have changed them.
static SAVED_SETTINGS: Mutex<Option<Termios>> = Mutex::new(None);

fn saved_settings() -> MutexGuard<'static, Option<Termios>> {
    SAVED_SETTINGS.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn is_raw() -> bool {
    saved_settings().is_some()
}

/// Leaves raw mode, if the terminal is in it.
pub fn restore_terminal() {
    if let Some(settings) = saved_settings().take() {
        // It only fails when the terminal is gone.
        let _ = tcsetattr(io::stdin(), SetArg::TCSANOW, &settings);
    }
}

fn enter_raw_mode() -> io::Result<()> {
    let settings = tcgetattr(io::stdin())?;
    let mut raw = settings.clone();
    cfmakeraw(&mut raw);
    if !io::stdout().is_terminal() {
        // The rest of a pipeline writes to the terminal directly, and needs its newlines translated.
        raw.output_flags = settings.output_flags;
    }
    saved_settings().get_or_insert(settings);
    Ok(tcsetattr(io::stdin(), SetArg::TCSANOW, &raw)?)
}

/// Whether standard input is a terminal that we can read without being stopped as a background job.
pub fn owns_keyboard() -> bool {
    io::stdin().is_terminal() && in_foreground(io::stdin())
}

pub fn in_foreground(terminal: impl AsFd) -> bool {
    tcgetpgrp(terminal).ok().is_none_or(|group| group == getpgrp())
}

/// Shows a prompt and reads a line, without what was typed before. `None` after Ctrl-C or Ctrl-D.
pub fn read_line(prompt: impl FnOnce()) -> io::Result<Option<String>> {
    let settings = tcgetattr(io::stdin())?;
    let mut reading = settings.clone();
    // Ctrl-C ends the line instead of raising a signal, which would not end the read.
    reading.control_chars[libc::VEOL] =
        mem::replace(&mut reading.control_chars[libc::VINTR], libc::_POSIX_VDISABLE);
    saved_settings().get_or_insert(settings);
    let mut line = [0; 4096];
    let length = tcsetattr(io::stdin(), SetArg::TCSAFLUSH, &reading).and_then(|()| {
        prompt();
        read(io::stdin(), &mut line)
    });
    restore_terminal();
    Ok(line[..length?].strip_suffix(b"\n").map(|line| String::from_utf8_lossy(line).into()))
}

/// A pseudo-terminal for a sandboxed command. Dropping it copies the remaining output, and restores the
/// user's terminal.
pub struct Pty {
    relay: Arc<Relay>,
    /// Closing the pipe ends the thread.
    thread: Option<(PipeWriter, JoinHandle<()>)>,
}

impl Drop for Pty {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Pty {
    /// Opens a pseudo-terminal like the user's, and gives its slave too; `None` if no standard stream is a terminal.
    pub fn open() -> io::Result<Option<(Self, OwnedFd)>> {
        let (stdin, stdout, stderr) = (io::stdin(), io::stdout(), io::stderr());
        let streams = [stdout.as_fd(), stderr.as_fd(), stdin.as_fd()];
        let Some(terminal) = streams.into_iter().find(IsTerminal::is_terminal) else { return Ok(None) };

        // Blocked before any thread starts, so that only the descriptor receives it.
        let resize = SigSet::from(Signal::SIGWINCH);
        resize.thread_block()?;
        let resizes = SignalFd::with_flags(&resize, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;

        let pty = openpty(&window_size(terminal)?, &tcgetattr(terminal)?)?;
        for end in [&pty.master, &pty.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        }
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let relay =
            Relay { master: pty.master.into(), screen: terminal.try_clone_to_owned()?.into(), resizes };
        Ok(Some((Self { relay: Arc::new(relay), thread: None }, pty.slave)))
    }

    /// Hands the user's terminal over to the command.
    pub fn start(&mut self) -> io::Result<()> {
        if self.thread.is_some() {
            return Ok(());
        }
        let keyboard = owns_keyboard();
        if keyboard {
            enter_raw_mode()?;
        }
        let (stopped, stop) = io::pipe()?;
        let relay = Arc::clone(&self.relay);
        let thread = thread::Builder::new().spawn(move || {
            relay.run(keyboard, &stopped);
            relay.drain();
        })?;
        self.thread = Some((stop, thread));
        Ok(())
    }

    /// Copies the command's remaining output, and restores the user's terminal.
    pub fn stop(&mut self) {
        match self.thread.take() {
            Some((stop, thread)) => {
                drop(stop);
                let _ = thread.join();
            }
            None => self.relay.drain(),
        }
        restore_terminal();
    }
}

/// Copies input, output and window sizes between the user's terminal and the pseudo-terminal.
struct Relay {
    /// Non-blocking, so that a command that does not read its input cannot stall its own output.
    master: File,
    screen: File,
    resizes: SignalFd,
}

impl Relay {
    fn run(&self, mut keyboard: bool, stopped: &PipeReader) {
        let stdin = io::stdin();
        let mut buffer = [0; 4096];
        let mut typed = Vec::new();
        loop {
            let room = if typed.is_empty() { PollFlags::empty() } else { PollFlags::POLLOUT };
            let mut sources = vec![
                PollFd::new(stopped.as_fd(), PollFlags::POLLIN),
                PollFd::new(self.resizes.as_fd(), PollFlags::POLLIN),
                PollFd::new(self.master.as_fd(), PollFlags::POLLIN | room),
            ];
            if keyboard && typed.is_empty() {
                sources.push(PollFd::new(stdin.as_fd(), PollFlags::POLLIN));
            }
            if poll(&mut sources, PollTimeout::NONE).is_err_and(|error| error != Errno::EINTR) {
                return;
            }
            let [stop, resize, master, keys] =
                [0, 1, 2, 3].map(|it| sources.get(it).and_then(PollFd::any) == Some(true));
            if stop {
                return;
            }
            if resize {
                self.resize();
            }
            if master && self.copy_output().is_err_and(|error| error.kind() != ErrorKind::WouldBlock) {
                return;
            }
            if keys {
                match read(&stdin, &mut buffer) {
                    Err(Errno::EINTR | Errno::EAGAIN) => {}
                    Ok(0) | Err(_) => keyboard = false,
                    Ok(count) => typed.extend_from_slice(&buffer[..count]),
                }
            }
            if !typed.is_empty() {
                typed.drain(..(&self.master).write(&typed).unwrap_or(0));
            }
        }
    }

    fn drain(&self) {
        while self.copy_output().is_ok_and(|count| count > 0) {}
    }

    fn copy_output(&self) -> io::Result<usize> {
        let mut buffer = [0; 4096];
        let count = (&self.master).read(&mut buffer)?;
        // Without a screen the output is dropped, so that the command is not left waiting.
        let _ = (&self.screen).write_all(&buffer[..count]);
        Ok(count)
    }

    fn resize(&self) {
        if let (Ok(Some(_)), Ok(size)) = (self.resizes.read_signal(), window_size(self.screen.as_fd())) {
            // SAFETY: TIOCSWINSZ reads one `winsize`, and `size` is one.
            unsafe { libc::ioctl(self.master.as_raw_fd(), libc::TIOCSWINSZ, &size) };
        }
    }
}

pub fn window_size(terminal: BorrowedFd) -> io::Result<Winsize> {
    let mut size = Winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: TIOCGWINSZ writes one `winsize`, and `size` is one.
    Errno::result(unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCGWINSZ, &mut size) })?;
    Ok(size)
}
