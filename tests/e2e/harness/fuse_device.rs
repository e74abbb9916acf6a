//! A `/dev/fuse` of the test's own. The host's keeps its mode.

use nix::mount::{MsFlags, mount, umount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::stat::{Mode, SFlag, makedev, mknod};
use std::os::unix::fs::PermissionsExt;

/// As root, moves this thread and all that it starts to a mount namespace where the device has `mode`.
pub fn replace_fuse_device(mode: u32) {
    const NONE: Option<&str> = None;
    let folder = tempfile::tempdir().unwrap();
    let node = folder.path().join("fuse");
    unshare(CloneFlags::CLONE_NEWNS).unwrap();
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE).unwrap();
    mount(Some("tmpfs"), folder.path(), Some("tmpfs"), MsFlags::empty(), NONE).unwrap();
    mknod(&node, SFlag::S_IFCHR, Mode::empty(), makedev(10, 229)).unwrap();
    std::fs::set_permissions(&node, PermissionsExt::from_mode(mode)).unwrap();
    mount(Some(&node), "/dev/fuse", NONE, MsFlags::MS_BIND, NONE).unwrap();
    umount(folder.path()).unwrap();
}
