//! The caller's side of a running sandbox.

use std::io;
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};
use std::sync::{Arc, Weak};

use nix::sys::socket::{MsgFlags, send};

use crate::channel::{self, ExitReport, HELPER_FLAG, Request, Task};
use crate::error::{Context, Result};
use crate::{Sandbox, SandboxError, Streams};

/// A process that waits to be given a sandbox. It can load while the caller prepares a root.
#[derive(Debug)]
pub struct Helper(Child);

impl Helper {
    pub fn start() -> Result<Helper> {
        let (helper, control) = start_helper(HELPER_FLAG).step("start the sandbox's helper")?;
        Ok(Helper(Child { helper, control: Arc::new(control), fuse_device: None, suspension: None }))
    }

    /// Starts the command. Failures to set the sandbox up come from [`Child::wait`].
    pub fn run(self, sandbox: Sandbox, streams: Streams) -> Result<Child> {
        self.send_request(&Request { sandbox, task: Task::Command }, streams)
    }

    pub(crate) fn send_request(mut self, request: &Request, streams: Streams) -> Result<Child> {
        let (device, helper_end) = UnixStream::pair().step("create a socket")?;
        self.0.fuse_device = Some(FuseDevice(device));
        let (suspension, init_end) = UnixStream::pair().step("create a socket")?;
        self.0.suspension = Some(Arc::new(suspension));
        let fixed = [helper_end.as_fd(), init_end.as_fd(), streams.stdout.as_fd(), streams.stderr.as_fd()];
        let descriptors: Vec<_> = fixed.into_iter().chain(streams.stdin.as_ref().map(AsFd::as_fd)).collect();
        channel::send_descriptors(&self.0.control, &descriptors)
            .and_then(|()| channel::send(&self.0.control, request))
            .step("talk to the sandbox's helper")?;
        Ok(self.0)
    }
}

/// Runs this program again with `flag`, and with a socket as its standard input.
pub(crate) fn start_helper(flag: &str) -> io::Result<(std::process::Child, UnixStream)> {
    let (control, helper_end) = UnixStream::pair()?;
    let helper = Command::new("/proc/self/exe")
        .arg0("sandbox")
        .arg(flag)
        .env_clear()
        .envs(std::env::vars_os().filter(|(name, _)| name == "LD_LIBRARY_PATH"))
        .stdin(OwnedFd::from(helper_end))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?;
    Ok((helper, control))
}

/// The `/dev/fuse` of a sandbox's root. The kernel wants it opened in the user namespace that mounts it.
#[derive(Debug)]
pub struct FuseDevice(UnixStream);

impl FuseDevice {
    /// Waits until the root is mounted. `None` if the sandbox ends first, or has another kind of root.
    pub fn receive(self) -> Option<OwnedFd> {
        channel::receive_descriptors(&self.0).ok()?.pop()
    }
}

/// A running sandbox. Dropping it ends every process inside, and waits for that.
#[derive(Debug)]
pub struct Child {
    helper: std::process::Child,
    /// The helper ends the sandbox when this closes, so it cannot outlive the calling process.
    control: Arc<UnixStream>,
    fuse_device: Option<FuseDevice>,
    /// The socket on which init is told to suspend and resume the command.
    suspension: Option<Arc<UnixStream>>,
}

impl Child {
    /// Takes the FUSE device. With [`Root::Fuse`](crate::Root::Fuse), the command does not start until it is
    /// served.
    pub fn fuse_device(&mut self) -> Option<FuseDevice> {
        self.fuse_device.take()
    }

    pub fn killer(&self) -> Killer {
        Killer(Arc::downgrade(&self.control))
    }

    pub fn suspender(&self) -> Suspender {
        Suspender(self.suspension.as_ref().map(Arc::downgrade).unwrap_or_default())
    }

    /// Waits until every process has ended. The exit code is 128 plus the number for a signal.
    pub fn wait(mut self) -> Result<i32> {
        let report = channel::receive::<ExitReport>(&self.control);
        let status = self.helper.wait().step("wait for the sandbox's helper")?;
        match (report, status.signal()) {
            (Ok(report), _) => report,
            (Err(_), Some(signal)) => Ok(128 + signal),
            (Err(_), None) => {
                Err(SandboxError::Setup(format!("The sandbox's helper ended without a report ({status})")))
            }
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.killer().kill();
        let _ = self.helper.wait();
    }
}

/// Ends a sandbox from any thread. It holds no process id, so using it late is harmless.
#[derive(Clone, Debug)]
pub struct Killer(Weak<UnixStream>);

impl Killer {
    pub fn kill(&self) {
        if let Some(control) = self.0.upgrade() {
            let _ = control.shutdown(Shutdown::Write);
        }
    }
}

/// Stops and continues all the processes of a sandbox, from any thread. A stopped sandbox can still be killed.
#[derive(Clone, Debug)]
pub struct Suspender(Weak<UnixStream>);

impl Suspender {
    pub fn set(&self, is_suspended: bool) {
        if let Some(socket) = self.0.upgrade() {
            let flags = MsgFlags::MSG_NOSIGNAL | MsgFlags::MSG_DONTWAIT;
            let _ = send(socket.as_raw_fd(), &[is_suspended.into()], flags);
        }
    }
}
