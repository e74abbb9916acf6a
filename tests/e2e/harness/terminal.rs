//! A program in a pseudo-terminal, whose input the test types.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::libc;
use nix::pty::{PtyMaster, Winsize, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{LocalFlags, Termios, tcgetattr};
use nix::unistd::{Pid, setsid};

use super::programs::cannot_start;
use super::{poll, wait_for};

pub struct Terminal {
    master: PtyMaster,
    child: Child,
    unread: String,
}

impl Terminal {
    /// Starts the program in a terminal with 24 rows of 80 columns.
    pub fn start(mut command: Command) -> Self {
        let master =
            posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        set_size(&master, 24, 80);
        let name = ptsname_r(&master).unwrap();
        let slave =
            || File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(&name).unwrap();
        let take_terminal = || {
            setsid()?;
            // SAFETY: this request takes an integer and touches no memory.
            Errno::result(unsafe { libc::ioctl(0, libc::TIOCSCTTY, 0) })?;
            Ok(())
        };
        // SAFETY: `take_terminal` makes only async-signal-safe system calls.
        unsafe { command.pre_exec(take_terminal) };
        command.stdin(slave()).stdout(slave()).stderr(slave());
        let child = command.spawn().unwrap_or_else(|error| cannot_start(&command, error));
        Self { master, child, unread: String::new() }
    }

    pub fn press(&mut self, keys: &str) {
        self.master.write_all(keys.as_bytes()).unwrap();
    }

    pub fn resize(&self, rows: u16, columns: u16) {
        set_size(&self.master, rows, columns);
    }

    /// Waits for the text, and forgets everything up to its end, which it returns.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> String {
        let found = poll(|| {
            self.read_available();
            self.unread.find(text)
        });
        let Some(start) = found else { panic!("{text:?} never came after {:?}", self.unread) };
        self.unread.drain(..start + text.len()).collect()
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        let status = wait_for("the program in the terminal to end", || {
            self.read_available();
            self.child.try_wait().unwrap()
        });
        status.code()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// Waits for the program to end with this code, and returns what has not been expected.
    #[track_caller]
    pub fn finish(&mut self, code: i32) -> String {
        assert_eq!(self.exit_code(), Some(code), "{}", self.unread);
        self.read_available();
        std::mem::take(&mut self.unread)
    }

    pub fn settings(&self) -> Termios {
        tcgetattr(&self.master).unwrap()
    }

    pub fn is_raw(&self) -> bool {
        !self.settings().local_flags.contains(LocalFlags::ICANON | LocalFlags::ECHO)
    }

    fn read_available(&mut self) {
        let mut bytes = Vec::new();
        let _would_block = self.master.read_to_end(&mut bytes);
        self.unread += &String::from_utf8_lossy(&bytes);
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn set_size(master: &PtyMaster, rows: u16, columns: u16) {
    let size = Winsize { ws_row: rows, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the request reads one `Winsize`, which outlives the call.
    Errno::result(unsafe { libc::ioctl(master.as_raw_fd(), libc::TIOCSWINSZ, &size) }).unwrap();
}
