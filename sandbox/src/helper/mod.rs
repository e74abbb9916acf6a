//! The three single-threaded processes behind a sandbox.
//!
//! 1. The helper receives the request, enters the `namespaces`, and forks. It stays outside the PID
//!    namespace, and kills its child when the caller closes the control socket.
//! 2. That child is [`init`], process 1. It builds the root (`mounts`, `fuse`), forks, and reaps orphans.
//!    When it dies, the kernel ends everything in the namespace. It also carries out a `suspension`.
//! 3. Init's child drops its privileges (`command`, `seccomp`) and executes the command, which `exec_check`
//!    inspects before it runs.
//!
//! `file_access` is a separate mode of the helper, which reads and writes files in a sandbox that is running.
//!
//! Invariants:
//! - None of these processes starts a thread, which is what makes `fork` safe.
//! - Each may send the caller an exit code or an error. The first to arrive counts.

mod command;
mod devices;
mod exec_check;
mod file_access;
mod fuse;
mod init;
mod mounts;
mod namespaces;
mod process;
mod seccomp;
mod suspension;

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, kill};
use nix::unistd::setsid;

use crate::Streams;
use crate::channel::{self, ExitReport, FILES_FLAG, HELPER_FLAG, Request};
use crate::error::{Context, Result};

/// Acts as the helper and exits, if this process was started as one. Call it first in `main`.
pub fn run_helper_if_requested() {
    let Some(flag) = std::env::args_os().nth(1).filter(|flag| flag == HELPER_FLAG || flag == FILES_FLAG)
    else {
        return;
    };
    let inherited = process::close_inherited_descriptors();
    let Ok(control) = io::stdin().as_fd().try_clone_to_owned().map(UnixStream::from) else {
        process::exit(1)
    };
    if flag == FILES_FLAG {
        process::exit(file_access::serve(&control).is_err().into())
    }
    finish(&control, inherited.prerequisite("close inherited descriptors").and_then(|()| run(&control)))
}

fn finish(control: &UnixStream, report: ExitReport) -> ! {
    let delivered = channel::send(control, &report).is_ok();
    process::exit(if delivered { 0 } else { 1 })
}

fn run(control: &UnixStream) -> ExitReport {
    setsid().step("leave the caller's session")?;
    process::reset_signals().step("reset signals")?;
    let (device_socket, suspension_socket, streams, request) =
        receive_request(control).step("read the sandbox's description")?;
    let owned = namespaces::enter(&request.sandbox)?;

    let (liveness_socket, init_end) = UnixStream::pair().step("create a socket")?;
    let Some(init) = process::fork().step("start the sandbox's init")? else {
        drop(liveness_socket);
        finish(control, init::run(&request, device_socket, suspension_socket, streams, owned, &init_end))
    };
    drop((device_socket, suspension_socket, streams, init_end));

    let waited = wait_for_either_to_close(control, &liveness_socket);
    // Init is not reaped yet, so its id is still its own.
    let _ = kill(init, Signal::SIGKILL);
    process::wait_for(init).step("wait for the sandbox's init")?;
    waited?;
    // This counts only if init was killed before it could report.
    Ok(128 + Signal::SIGKILL as i32)
}

fn receive_request(control: &UnixStream) -> io::Result<(UnixStream, UnixStream, Streams, Request)> {
    let mut descriptors = channel::receive_descriptors(control)?.into_iter();
    let [Some(device_socket), Some(suspension_socket), Some(stdout), Some(stderr), stdin] =
        [(); 5].map(|()| descriptors.next())
    else {
        return Err(io::Error::other("the standard streams are missing"));
    };
    Ok((
        device_socket.into(),
        suspension_socket.into(),
        Streams { stdin, stdout, stderr },
        channel::receive(control)?,
    ))
}

fn wait_for_either_to_close(first: &UnixStream, second: &UnixStream) -> Result<()> {
    let mut sockets = [first, second].map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN));
    poll(&mut sockets, PollTimeout::NONE).map(drop).step("watch the sandbox")
}
