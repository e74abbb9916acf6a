//! Mounts a FUSE file system for the caller to serve.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;

use rustix::fs::CWD;
use rustix::mount::{
    FsMountFlags, FsOpenFlags, MountAttrFlags, MoveMountFlags, fsconfig_create, fsconfig_set_flag,
    fsconfig_set_string, fsmount, fsopen, move_mount,
};

use crate::error::{Context, Result};
use crate::{Sandbox, SandboxError, channel};

const DEVICE: &str = "/dev/fuse";

/// Mounts the root, and returns its top folder. Only the caller keeps the device open, so its death fails
/// every request, and no process waits for an answer.
pub fn mount(sandbox: &Sandbox, device_socket: &UnixStream) -> Result<OwnedFd> {
    let device = File::options().read(true).write(true).open(DEVICE);
    let device = device.map_err(|cause| SandboxError::no_fuse("open /dev/fuse", cause))?;
    let top =
        attach(&device, sandbox).map_err(|cause| SandboxError::no_fuse("mount a FUSE file system", cause))?;
    channel::send_descriptors(device_socket, &[device.as_fd()]).step("hand over /dev/fuse")?;
    Ok(top)
}

/// Keeps the lowest free device number from other mounts until it is dropped. BuildStream's root has that
/// number, and cpio records it. This works only for root, who alone mounts anything before the sandbox's
/// root.
pub fn reserve_device_number() -> Option<OwnedFd> {
    fsopen("ramfs", FsOpenFlags::FSOPEN_CLOEXEC).ok().filter(|context| fsconfig_create(context).is_ok())
}

fn attach(device: &File, sandbox: &Sandbox) -> io::Result<OwnedFd> {
    let context = fsopen("fuse", FsOpenFlags::FSOPEN_CLOEXEC)?;
    for (key, value) in [
        ("source", DEVICE.to_owned()),
        ("fd", device.as_raw_fd().to_string()),
        ("rootmode", format!("{:o}", libc::S_IFDIR)),
        ("user_id", sandbox.uid.to_string()),
        ("group_id", sandbox.gid.to_string()),
    ] {
        fsconfig_set_string(&context, key, value)?;
    }
    fsconfig_set_flag(&context, "default_permissions")?;
    fsconfig_create(&context)?;
    let nosuid_nodev = MountAttrFlags::MOUNT_ATTR_NOSUID | MountAttrFlags::MOUNT_ATTR_NODEV;
    let top = fsmount(&context, FsMountFlags::FSMOUNT_CLOEXEC, nosuid_nodev)?;
    // On top of the old root, which needs no mount point. Absolute paths still start below it, on the host.
    move_mount(&top, "", CWD, "/", MoveMountFlags::MOVE_MOUNT_F_EMPTY_PATH)?;
    Ok(top)
}
