//! Removing what a build has left, however deep or locked it is.

use std::ffi::{CStr, CString};
use std::fs;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::dir::{Dir, Type};
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, OFlag};
use nix::sys::stat::{FchmodatFlags, Mode, fchmod, fchmodat, fstat};
use nix::unistd::{UnlinkatFlags, unlinkat};

/// A folder whose files have been removed, with the subfolders that are still to do.
struct PendingFolder {
    name: CString,
    file_id: FileId,
    subfolders: Vec<CString>,
}

type FileId = (libc::dev_t, libc::ino_t);

/// Removes a folder, even with unwritable or unreadable folders in it. No symlink is followed.
///
/// Depth costs no stack, descriptors or length of path: one folder is open at a time.
pub fn force_remove_dir_all(path: &Path) -> io::Result<()> {
    if fs::symlink_metadata(path)?.is_symlink() {
        return fs::remove_file(path);
    }
    let (mut folder, top) = enter(AT_FDCWD, CString::new(path.as_os_str().as_bytes())?)?;
    let mut levels = vec![top];
    while let Some(mut level) = levels.pop() {
        if let Some(name) = level.subfolders.pop() {
            levels.push(level);
            if let Some((inner, level)) = ignore_not_found(enter(folder.as_fd(), name))? {
                folder = inner;
                levels.push(level);
            }
        } else if let Some(parent) = levels.last() {
            folder = open(folder.as_fd(), c"..")?;
            if fstat(&folder).map(|it| (it.st_dev, it.st_ino))? != parent.file_id {
                return Err(io::Error::other("a folder was moved while it was being removed"));
            }
            ignore_not_found(unlinkat(&folder, &*level.name, UnlinkatFlags::RemoveDir))?;
        }
    }
    fs::remove_dir(path)
}

/// Opens a folder, and removes all that is in it but subfolders.
fn enter(parent: BorrowedFd, name: CString) -> nix::Result<(Dir, PendingFolder)> {
    let mut folder = match open(parent, &name) {
        // A symlink would have given another error.
        Err(Errno::EACCES) => fchmodat(parent, &*name, Mode::S_IRWXU, FchmodatFlags::FollowSymlink)
            .and_then(|()| open(parent, &name)),
        outcome => outcome,
    }?;
    let status = fstat(&folder)?;
    if status.st_mode & libc::S_IRWXU != libc::S_IRWXU {
        // It may be another user's, and yet open to us.
        let _ = fchmod(&folder, Mode::S_IRWXU);
    }
    let mut subfolders = Vec::new();
    for entry in folder.iter().collect::<nix::Result<Vec<_>>>()? {
        let name = entry.file_name();
        // Not every file system gives types in its listings.
        let unlinked = match entry.file_type() {
            _ if name == c"." || name == c".." => continue,
            Some(Type::Directory) => Err(Errno::EISDIR),
            _ => unlinkat(&folder, name, UnlinkatFlags::NoRemoveDir),
        };
        match unlinked {
            Err(Errno::EISDIR) => subfolders.push(name.to_owned()),
            outcome => drop(ignore_not_found(outcome)?),
        }
    }
    Ok((folder, PendingFolder { name, file_id: (status.st_dev, status.st_ino), subfolders }))
}

fn open(parent: BorrowedFd, name: &CStr) -> nix::Result<Dir> {
    Dir::openat(parent, name, OFlag::O_DIRECTORY | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC, Mode::empty())
}

/// Turns `ENOENT` into `None`, because another process may be removing the same folder.
fn ignore_not_found<T>(outcome: nix::Result<T>) -> nix::Result<Option<T>> {
    match outcome {
        Err(Errno::ENOENT) => Ok(None),
        outcome => outcome.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use nix::sys::stat::mkdirat;

    use super::*;

    #[test]
    fn depth_locks_and_symlinks_are_no_obstacle() {
        let scratch = tempfile::tempdir().unwrap();
        let [top, outside] = ["top", "outside"].map(|name| scratch.path().join(name));
        fs::create_dir_all(outside.join("kept")).unwrap();
        fs::create_dir_all(top.join("beside")).unwrap();
        symlink(&outside, top.join("beside/link")).unwrap();
        let mut folder = Dir::open(&top, OFlag::O_CLOEXEC, Mode::empty()).unwrap();
        for mode in [0o000, 0o400, 0o500, 0o300].into_iter().cycle().take(5000) {
            mkdirat(&folder, "d", Mode::S_IRWXU).unwrap();
            let inner = open(folder.as_fd(), c"d").unwrap();
            fchmod(&folder, Mode::from_bits_truncate(mode)).unwrap();
            folder = inner;
        }
        drop(folder);

        std::thread::scope(|scope| {
            let small_stack = std::thread::Builder::new().stack_size(128 << 10);
            small_stack.spawn_scoped(scope, || force_remove_dir_all(&top).unwrap()).unwrap();
        });
        assert_eq!(force_remove_dir_all(&top).unwrap_err().kind(), io::ErrorKind::NotFound);
        assert!(outside.join("kept").exists());
    }
}
