//! Small helpers for files and folders, and a test of whether inotify works on a file system.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::sys::statfs::statfs;

use crate::error::{At, Result, is_absent};

/// The magic numbers of file systems that can change without an inotify event, mostly network ones.
const UNWATCHABLE_TYPES: [u32; 15] = [
    0x0000_517b, // SMB
    0x0000_6969, // NFS
    0x0000_9fa0, // proc
    0x00c3_6400, // Ceph
    0x0102_1997, // 9P
    0x0116_1970, // GFS2
    0x0bd0_0bd0, // Lustre
    0x4750_4653, // GPFS
    0x5346_414f, // OpenAFS
    0x6573_5546, // FUSE, and virtiofs
    0x6b41_4653, // the kernel's AFS
    0x7461_636f, // OCFS2
    0x786f_4256, // VirtualBox
    0xfe53_4d42, // SMB2
    0xff53_4d42, // CIFS
];

/// Whether inotify reports every change to the file system that `path` is on.
pub fn supports_inotify(path: &Path) -> io::Result<bool> {
    Ok(!UNWATCHABLE_TYPES.contains(&(statfs(path)?.filesystem_type().0 as u32)))
}

/// The device and inode numbers of `path`, which change when it is replaced.
pub(crate) fn file_id(path: &Path) -> Option<(u64, u64)> {
    fs::metadata(path).ok().map(|folder| (folder.dev(), folder.ino()))
}

/// The bytes that a folder takes on the disk, as far as it can be read.
pub fn disk_usage(path: &Path) -> u64 {
    let (mut total, mut folders) = (0, vec![path.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let Ok(found) = entry.metadata() else { continue };
            // A file with several names counts once in all.
            total += found.blocks() * 512 / if found.is_dir() { 1 } else { found.nlink().max(1) };
            folders.extend(found.is_dir().then(|| entry.path()));
        }
    }
    total
}

/// Adds permission bits to a file or folder that lacks them. Symlinks lack none.
pub(crate) fn grant_owner(path: &Path, bits: u32) -> io::Result<()> {
    let mode = fs::symlink_metadata(path)?.mode();
    if mode & bits == bits { Ok(()) } else { fs::set_permissions(path, Permissions::from_mode(mode | bits)) }
}

pub(crate) fn rename_making_parents(from: &Path, to: &Path) -> io::Result<()> {
    // Whoever removes the last ref of a folder removes the folder, perhaps just after we made it.
    for _ in 0..3 {
        match (fs::rename(from, to), to.parent()) {
            (Err(error), Some(parent)) if is_absent(&error) => fs::create_dir_all(parent)?,
            (result, _) => return result,
        }
    }
    fs::rename(from, to)
}

/// Removes a file, and returns whether it existed.
pub(crate) fn remove_if_present(path: &Path) -> Result<bool> {
    match fs::remove_file(path) {
        Err(error) if is_absent(&error) => Ok(false),
        result => result.map(|()| true).at(path),
    }
}

/// The names and paths in a folder that may not exist.
pub(crate) fn list_folder(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let entries = match fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>) {
        Err(error) if is_absent(&error) => Vec::new(),
        result => result.at(folder)?,
    };
    Ok(entries
        .iter()
        .filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry.path())))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_file_systems_apart() {
        assert!(supports_inotify(Path::new("/dev")).unwrap());
        assert!(!supports_inotify(Path::new("/proc")).unwrap());
        assert!(supports_inotify(Path::new("/dev/null/absent")).is_err());
    }
}
