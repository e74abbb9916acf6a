//! Process primitives that are sound only in the single-threaded helper.

use nix::errno::Errno;
use nix::sys::signal::SigSet;
use nix::unistd::{ForkResult, Pid};

/// Returns the child's id in the parent, and `None` in the child.
pub fn fork() -> nix::Result<Option<Pid>> {
    // SAFETY: the helper never starts a thread, so the child inherits no held locks.
    match unsafe { nix::unistd::fork() }? {
        ForkResult::Parent { child } => Ok(Some(child)),
        ForkResult::Child => Ok(None),
    }
}

pub fn exit(code: i32) -> ! {
    // SAFETY: `_exit` has no preconditions. It skips exit handlers, which belong to the caller's program.
    unsafe { libc::_exit(code) }
}

pub fn wait_for(child: Pid) -> nix::Result<()> {
    nix::sys::wait::waitpid(child, None).map(drop)
}

pub enum ChildStatus {
    /// With the exit code that a shell would give.
    Ended(i32),
    /// A traced child was stopped by this signal.
    Stopped(i32),
}

/// Finds a child that has stopped or ended, if there is one, and reaps it if it has ended.
///
/// nix's `waitpid` would lose the status of a child that a real-time signal ended.
pub fn try_wait_any() -> nix::Result<Option<(Pid, ChildStatus)>> {
    let mut status = 0;
    // SAFETY: `status` is valid for the write.
    let pid = Errno::result(unsafe { libc::waitpid(-1, &mut status, libc::__WALL | libc::WNOHANG) })?;
    let change = if libc::WIFSTOPPED(status) {
        ChildStatus::Stopped(libc::WSTOPSIG(status))
    } else if libc::WIFSIGNALED(status) {
        ChildStatus::Ended(128 + libc::WTERMSIG(status))
    } else {
        ChildStatus::Ended(libc::WEXITSTATUS(status))
    };
    Ok((pid != 0).then_some((Pid::from_raw(pid), change)))
}

pub fn close_inherited_descriptors() -> nix::Result<()> {
    // SAFETY: this runs at the start of `main`, when nothing owns a descriptor above the standard three.
    Errno::result(unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, 0) }).map(drop)
}

/// Gives every signal its default action, and unblocks it.
pub fn reset_signals() -> nix::Result<()> {
    const SIGNALS: i32 = 64;
    let default_action = [0u64; 4];
    for signal in 1..=SIGNALS {
        // SAFETY: all zeroes is SIG_DFL with no flags, and the buffer covers the kernel's `sigaction`.
        // The C library's wrapper refuses its own two signals, which `posix_spawn` leaves ignored.
        unsafe {
            libc::syscall(libc::SYS_rt_sigaction, signal, default_action.as_ptr(), 0usize, size_of::<u64>())
        };
    }
    SigSet::empty().thread_set_mask()
}
