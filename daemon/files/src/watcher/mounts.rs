//! What inotify cannot tell: mounts, and writes to a file that is mounted.

use std::ffi::OsString;
use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use parking_lot::Mutex;

const TABLE: &str = "/proc/self/mountinfo";

pub struct Mounts {
    /// The open mount table. It polls as `POLLPRI` after a mount or an unmount.
    table: Option<File>,
    /// The mount points at which only a part of a file system is mounted.
    bind_mounts: Mutex<Vec<PathBuf>>,
}

impl Mounts {
    pub fn new() -> Self {
        Self { table: File::open(TABLE).ok(), bind_mounts: Mutex::new(bind_mounts()) }
    }

    /// Returns whether anything has been mounted or unmounted since the last call.
    pub fn refresh(&self) -> bool {
        let changed = self.table.as_ref().is_some_and(|table| {
            poll(&mut [PollFd::new(table.as_fd(), PollFlags::POLLPRI)], PollTimeout::ZERO) != Ok(0)
        });
        if changed {
            *self.bind_mounts.lock() = bind_mounts();
        }
        changed
    }

    /// Whether a file is bind-mounted in `folder`. inotify reports a write to one only in the folder that it
    /// came from.
    pub fn has_mounted_file(&self, folder: &Path) -> bool {
        let here: Vec<_> =
            self.bind_mounts.lock().iter().filter(|it| it.parent() == Some(folder)).cloned().collect();
        // A listing gives the types without entering the mounts, one of which may hang.
        let mut entries =
            here.first().and_then(|_| fs::read_dir(folder).ok()).into_iter().flatten().flatten();
        entries.any(|entry| here.contains(&entry.path()) && entry.file_type().is_ok_and(|it| it.is_file()))
    }
}

/// Every path at which something is mounted.
pub fn mount_points() -> Vec<PathBuf> {
    mount_points_where(|_| true)
}

fn bind_mounts() -> Vec<PathBuf> {
    mount_points_where(|root| root != b"/")
}

/// The mount points for which `is_wanted` accepts the mounted folder's path within its file system.
fn mount_points_where(is_wanted: impl Fn(&[u8]) -> bool) -> Vec<PathBuf> {
    let mount_point = |line: &[u8]| {
        let mut fields = line.split(|byte| *byte == b' ').skip(3);
        fields.next().filter(|root| is_wanted(root)).and(fields.next()).map(unescape)
    };
    fs::read(TABLE).unwrap_or_default().split(|byte| *byte == b'\n').filter_map(mount_point).collect()
}

/// Decodes a path of the mount table, which writes spaces, line ends and backslashes in octal.
fn unescape(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|byte| *byte == b'\\');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for (digits, rest) in pieces.filter_map(|piece| piece.split_at_checked(3)) {
        bytes.extend(str::from_utf8(digits).ok().and_then(|digits| u8::from_str_radix(digits, 8).ok()));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}
