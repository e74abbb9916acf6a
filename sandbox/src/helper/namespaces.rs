//! Enters the namespaces that the helper shares with init. Those of mounts and of System V IPC are init's
//! own.

use std::fs;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};
use nix::unistd::{getegid, geteuid, setgroups, sethostname};

use super::{devices, fuse};
use crate::Sandbox;
use crate::error::{Context, Result};

/// The host's files that the command owns, and so could change without any capability.
#[derive(Clone, Copy)]
pub struct OwnedHostFiles {
    pub proc: bool,
    pub devices: bool,
}

pub fn enter(sandbox: &Sandbox) -> Result<OwnedHostFiles> {
    let (host_user, host_group) = (geteuid(), getegid());
    // Only root may drop its supplementary groups.
    let _ = setgroups(&[]);
    let _reserved = fuse::reserve_device_number();
    let owned = OwnedHostFiles {
        proc: host_user.is_root(),
        devices: host_user.is_root() && !sandbox.interactive && devices::bind_private_copies().is_err(),
    };

    unshare(CloneFlags::CLONE_NEWUSER).prerequisite("create a user namespace")?;
    fs::write("/proc/self/setgroups", "deny").prerequisite("configure the user namespace")?;
    map_id("uid", sandbox.uid, host_user.as_raw())?;
    map_id("gid", sandbox.gid, host_group.as_raw())?;

    let mut namespaces = CloneFlags::CLONE_NEWPID | CloneFlags::CLONE_NEWUTS;
    if !sandbox.network {
        namespaces |= CloneFlags::CLONE_NEWNET;
    }
    unshare(namespaces).prerequisite("create namespaces")?;
    if !sandbox.network {
        bring_loopback_up().prerequisite("bring the loopback interface up")?;
    }
    if let Some(name) = &sandbox.host_name {
        sethostname(name).step(format_args!("set the host name '{name}'"))?;
    }
    Ok(owned)
}

/// Enters an IPC namespace, unless the network is shared. Call it after the root is mounted, since it takes a
/// device number: see [`super::fuse::reserve_device_number`].
pub fn enter_ipc(sandbox: &Sandbox) -> Result<()> {
    if sandbox.network {
        Ok(())
    } else {
        unshare(CloneFlags::CLONE_NEWIPC).prerequisite("create an IPC namespace")
    }
}

fn map_id(kind: &str, inside: u32, outside: u32) -> Result<()> {
    let step = format!("map the {kind} {inside}");
    match fs::write(format!("/proc/self/{kind}_map"), format!("{inside} {outside} 1")) {
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Err(error).step(step),
        outcome => outcome.prerequisite(step),
    }
}

fn bring_loopback_up() -> nix::Result<()> {
    let socket = socket(AddressFamily::Inet, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    let mut ifr_name = [0; libc::IFNAMSIZ];
    ifr_name[..2].copy_from_slice(&b"lo".map(|byte| byte as libc::c_char));
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_flags: libc::IFF_UP as libc::c_short };
    let request = libc::ifreq { ifr_name, ifr_ifru };
    // SAFETY: SIOCSIFFLAGS reads one `ifreq`, of which it uses the name and the flags.
    Errno::result(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCSIFFLAGS as _, &request) }).map(drop)
}
