//! Process 1 of the sandbox: builds the root, starts the command, and reaps orphans until it ends.

use std::io::{ErrorKind, Read};
use std::os::unix::net::UnixStream;

use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::sys::stat::{Mode, umask};
use nix::unistd::Pid;

use super::namespaces::{self, OwnedHostFiles};
use super::process::{self, ChildStatus};
use super::suspension::Suspension;
use super::{command, exec_check, mounts};
use crate::channel::{ExitReport, Request, Task};
use crate::error::{Context, Result};
use crate::{Sandbox, Streams};

/// Runs init, and returns the command's exit code. It also returns in the command's process, if the command
/// cannot start.
pub fn run(
    Request { sandbox, task }: &Request,
    device_socket: UnixStream,
    suspension_socket: UnixStream,
    mut streams: Streams,
    owned: OwnedHostFiles,
    liveness_socket: &UnixStream,
) -> ExitReport {
    die_with_helper(liveness_socket)?;
    umask(Mode::from_bits_truncate(0o022));
    let root = mounts::mount_root(sandbox, device_socket)?;
    if *task == Task::MountOnly {
        return Ok(0);
    }
    namespaces::enter_ipc(sandbox)?;
    let null = root.enter(sandbox, owned)?;
    streams.stdin.get_or_insert(null);
    // Init keeps capabilities, which the command must not reach through /proc/1.
    prctl::set_dumpable(false).step("protect the sandbox's init")?;

    let Some(command) = process::fork().step("start the command")? else {
        command::confine(sandbox, &streams)?;
        return if *task == Task::Command { Err(command::execute(sandbox, streams)) } else { Ok(0) };
    };
    drop(streams);
    wait_for(command, sandbox, Suspension::new(suspension_socket).step("watch the command")?)
}

fn die_with_helper(mut liveness_socket: &UnixStream) -> Result<()> {
    prctl::set_pdeathsig(Signal::SIGKILL).step("tie the sandbox to its helper")?;
    // The helper may have died just before that.
    liveness_socket.set_nonblocking(true).step("configure a socket")?;
    match liveness_socket.read(&mut [0]) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
        _ => process::exit(1),
    }
}

fn wait_for(command: Pid, sandbox: &Sandbox, mut suspension: Suspension) -> ExitReport {
    loop {
        match process::try_wait_any().step("wait for the command")? {
            None => suspension.wait().step("wait for the command")?,
            Some((child, ChildStatus::Ended(code))) if child == command => return Ok(code),
            Some((_, ChildStatus::Ended(_))) => {}
            Some((child, ChildStatus::Stopped(signal))) => {
                exec_check::handle_stop(child, signal, sandbox)?;
                if signal == libc::SIGTRAP {
                    suspension.repeat();
                }
            }
        }
    }
}
