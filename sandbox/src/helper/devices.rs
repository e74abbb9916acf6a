//! The device nodes of a private `/dev`, which are bound from the host's.

use std::path::Path;

use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, unshare};
use nix::sys::stat::{Mode, SFlag, mknod, stat, umask};

pub const NAMES: [&str; 6] = ["null", "zero", "full", "random", "urandom", "tty"];

/// Covers the host's nodes with copies, in a mount namespace of the helper's own.
///
/// Root owns the originals, so a `chmod` in its sandbox would change them for the whole machine.
/// This takes privileges, and so comes before the user namespace.
pub fn bind_private_copies() -> nix::Result<()> {
    const NONE: Option<&str> = None;
    // Any folder will do, since it is uncovered again.
    let scratch = Path::new("/proc");

    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE)?;
    mount(Some("tmpfs"), scratch, Some("tmpfs"), MsFlags::MS_NOSUID, NONE)?;
    umask(Mode::empty());
    let outcome = NAMES.iter().try_for_each(|name| {
        let (original, copy) = (Path::new("/dev").join(name), scratch.join(name));
        mknod(&copy, SFlag::S_IFCHR, Mode::from_bits_truncate(0o666), stat(&original)?.st_rdev)?;
        mount(Some(&copy), &original, NONE, MsFlags::MS_BIND, NONE)
    });
    umount2(scratch, MntFlags::MNT_DETACH).and(outcome)
}
