//! Keeps the helper's own program from becoming the command.
//!
//! Until its first `execve`, the command's `/proc/self/exe` is that file of the host's. A root can name
//! it in a symlink or a `#!` line, supply the libraries that it loads, and so change it. Init therefore
//! traces the command up to that call, and looks at what was loaded before any of it runs.

use std::fs;
use std::os::unix::fs::MetadataExt;

use nix::unistd::Pid;

use crate::error::Result;
use crate::{Sandbox, SandboxError};

/// Has this process stop after `execve`. Where tracing is forbidden or taken, it goes unchecked.
pub fn trace_me() {
    trace(libc::PTRACE_TRACEME as _, Pid::from_raw(0), 0);
}

/// Deals with a traced child that `signal` has stopped. After an error it stays stopped.
pub fn handle_stop(child: Pid, signal: i32, sandbox: &Sandbox) -> Result<()> {
    let program =
        |process: &str| fs::metadata(format!("/proc/{process}/exe")).ok().map(|it| (it.dev(), it.ino()));
    if signal != libc::SIGTRAP {
        trace(libc::PTRACE_CONT as _, child, signal);
    } else if program(&child.to_string()).is_some_and(|loaded| Some(loaded) == program("self")) {
        return Err(SandboxError::Command {
            command: sandbox.arguments.first().cloned().unwrap_or_default(),
            cause: "it leads to a program outside the sandbox".to_owned(),
            missing: false,
        });
    } else {
        trace(libc::PTRACE_DETACH as _, child, 0);
    }
    Ok(())
}

/// Calls `ptrace` and ignores the result. Resuming fails only if the process has been killed.
fn trace(request: libc::c_long, process: Pid, signal: i32) {
    // SAFETY: none of the requests made here reads or writes memory.
    unsafe {
        libc::syscall(
            libc::SYS_ptrace,
            request,
            libc::c_long::from(process.as_raw()),
            0_usize,
            signal as usize,
        )
    };
}
