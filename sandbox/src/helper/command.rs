//! The last steps before the command, taken in its own process.

use std::io::{self, ErrorKind, IsTerminal};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, OFlag, OpenHow, ResolveFlag, openat2};
use nix::sys::prctl;
use nix::sys::signal::{SigHandler, SigSet, Signal, signal};
use nix::unistd::{fchdir, setsid};
use rustix::thread::{CapabilitySet, CapabilitySets, remove_capability_from_bounding_set, set_capabilities};

use super::{exec_check, seccomp};
use crate::error::{Context, Result};
use crate::{Sandbox, SandboxError, Streams};

const PER_LINUX32: libc::c_ulong = 0x0008;

/// Starts a session, drops all privileges, and enters the working directory.
pub fn confine(sandbox: &Sandbox, streams: &Streams) -> Result<()> {
    setsid().step("start a session")?;
    if sandbox.interactive {
        take_terminal(streams);
    }
    if sandbox.linux32 {
        // SAFETY: `personality` takes a plain number.
        Errno::result(unsafe { libc::personality(PER_LINUX32) }).map_err(|error| {
            SandboxError::Unavailable {
                problem: format!("Cannot switch to a 32-bit personality: {error}"),
                fix: "Use a processor and a kernel that run 32-bit programs".to_owned(),
            }
        })?;
    }
    // The caller may have turned huge pages off for itself. Doing this sooner would slow the helper down.
    let _ = prctl::set_thp_disable(false);
    SigSet::empty().thread_set_mask().step("unblock signals")?;
    drop_capabilities().step("drop capabilities")?;
    prctl::set_no_new_privs().step("forbid new privileges")?;
    if !sandbox.network {
        // Without seccomp in the kernel, the keyrings stay visible.
        let _ = seccomp::hide_keyrings();
    }
    let directory = sandbox.working_directory.as_str();
    enter(directory).step(format_args!("enter the working directory '{directory}'"))
}

/// Changes directory without following the magic links in /proc, which could lead outside the root.
fn enter(directory: &str) -> nix::Result<()> {
    let flags = OFlag::O_PATH | OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
    fchdir(openat2(
        AT_FDCWD,
        directory,
        OpenHow::new().flags(flags).resolve(ResolveFlag::RESOLVE_NO_MAGICLINKS),
    )?)
}

/// Executes the command, and returns only if it cannot start. As under BuildStream, it inherits an ignored
/// SIGPIPE, so that writing to a closed pipe is an error and does not kill it.
pub fn execute(sandbox: &Sandbox, Streams { stdin, stdout, stderr }: Streams) -> SandboxError {
    let Some((program, arguments)) = sandbox.arguments.split_first() else {
        return SandboxError::Setup("Cannot run an empty command".to_owned());
    };
    exec_check::trace_me();
    let mut command = Command::new(program);
    // SAFETY: `exec` does not fork, so the closure runs in this single-threaded process. SIG_IGN is no
    // handler.
    unsafe { command.pre_exec(|| Ok(signal(Signal::SIGPIPE, SigHandler::SigIgn).map(drop)?)) };
    let error = command
        .args(arguments)
        .env_clear()
        .envs(sandbox.environment.iter().map(|(name, value)| (name, value)))
        .stdin(stdin.map_or_else(Stdio::null, Stdio::from))
        .stdout(stdout)
        .stderr(stderr)
        .exec();
    let missing = error.kind() == ErrorKind::NotFound;
    SandboxError::Command { command: program.clone(), cause: error.to_string(), missing }
}

/// Makes a terminal among the streams the controlling one. If it controls another session, the command has no
/// job control.
fn take_terminal(streams: &Streams) {
    for terminal in
        streams.stdin.iter().chain([&streams.stdout, &streams.stderr]).filter(|stream| stream.is_terminal())
    {
        // SAFETY: TIOCSCTTY takes a plain number, and 0 never steals a terminal.
        if unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCSCTTY, 0) } == 0 {
            return;
        }
    }
}

fn drop_capabilities() -> io::Result<()> {
    for bit in 0..u64::BITS {
        match remove_capability_from_bounding_set(CapabilitySet::from_bits_retain(1 << bit)) {
            // Past the last capability that this kernel knows.
            Err(rustix::io::Errno::INVAL) => break,
            outcome => outcome?,
        }
    }
    let none = CapabilitySet::empty();
    Ok(set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })?)
}
