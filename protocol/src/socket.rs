//! The daemon's socket: its path, and who may own it.

use std::env;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// `$BSTD_SOCKET`, else a socket under `$XDG_RUNTIME_DIR`, else one in a folder of the user's in `/tmp`.
pub fn socket_path() -> PathBuf {
    let setting = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    setting("BSTD_SOCKET").unwrap_or_else(|| {
        let folder = match setting("XDG_RUNTIME_DIR") {
            Some(runtime) => runtime.join("bstd"),
            None => PathBuf::from(format!("/tmp/bstd-{}", user_id())),
        };
        folder.join("bstd.sock")
    })
}

/// The effective user: the only one that may be at the other end of the socket.
pub fn user_id() -> u32 {
    // SAFETY: geteuid takes no arguments, touches no memory and cannot fail.
    unsafe { libc::geteuid() }
}

/// The owner of a socket's folder, or of the symlink to it, if that is neither this user nor root. Such a
/// folder is unsafe: anyone can create it in /tmp first, and put in it a link to some other socket of ours.
pub fn foreign_owner(folder: &Path) -> Option<u32> {
    let mut owners = [folder.symlink_metadata(), folder.metadata()].into_iter().flatten().map(|it| it.uid());
    owners.find(|owner| ![user_id(), 0].contains(owner))
}
