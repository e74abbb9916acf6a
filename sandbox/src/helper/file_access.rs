//! The helper behind a [`FileAccess`](crate::FileAccess): reads and writes files in one sandbox, and
//! nowhere else.

use std::fs::{self, File, Metadata};
use std::io::{self, BufReader, ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::Path;

use nix::sys::stat;
use rustix::fs::{
    AtFlags, Mode, OFlags, PROC_SUPER_MAGIC, ResolveFlags, Timespec, Timestamps, fstatfs, futimens, mkdirat,
    openat, openat2, unlinkat,
};
use rustix::io::Errno;
use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities};

use crate::channel;
use crate::file_access::{FileRequest, OpenRequest, Response};
use crate::{FileStatus, NewFile};

/// How often to try `openat2`, which fails with `EAGAIN` when anything on the machine is renamed or mounted
/// meanwhile.
const ATTEMPTS: usize = 64;

/// Answers until the socket closes, or a file turns out shorter than was announced.
pub fn serve(mut socket: &UnixStream) -> io::Result<()> {
    let mut requests = BufReader::new(socket);
    let OpenRequest { process, marker_on_host, marker } = channel::receive_buffered(&mut requests)?;
    let root = ProcessRoot::open(format!("/proc/{process}/root").as_ref(), &marker_on_host, &marker);
    channel::send(socket, &response(root.as_ref().map(drop)))?;
    let root = root?;
    stat::umask(stat::Mode::empty());
    loop {
        match channel::receive_buffered(&mut requests)? {
            FileRequest::Read(path) => {
                let opened = root.file(&path).and_then(|file| Ok((status(&file.metadata()?), file)));
                channel::send(socket, &response(opened.as_ref().map(|(status, _)| status)))?;
                if let Ok((status, file)) = opened
                    && io::copy(&mut file.take(status.size), &mut socket)? < status.size
                {
                    return Ok(());
                }
            }
            FileRequest::Write(file) => {
                let mut content = (&mut requests).take(file.size);
                let outcome = root.write(&file, &mut content);
                io::copy(&mut content, &mut io::sink())?;
                channel::send(socket, &response(outcome.as_ref()))?;
            }
        }
    }
}

/// Leaves this thread the rights of the sandbox's processes, which are the same user without capabilities.
fn drop_capabilities() -> io::Result<()> {
    let none = CapabilitySet::empty();
    Ok(set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })?)
}

fn fill(mut created: File, file: &NewFile, content: &mut impl Read) -> io::Result<()> {
    if io::copy(content, &mut created)? < file.size {
        return Err(Errno::IO.into());
    }
    if let Some((tv_sec, tv_nsec)) = file.mtime {
        let time = Timespec { tv_sec, tv_nsec: tv_nsec as _ };
        futimens(&created, &Timestamps { last_access: time, last_modification: time })?;
    }
    Ok(())
}

fn response<T>(outcome: Result<T, &io::Error>) -> Response<T> {
    outcome.map_err(io::Error::raw_os_error)
}

fn status(file: &Metadata) -> FileStatus {
    FileStatus { size: file.len(), mode: file.mode(), mtime: (file.mtime(), file.mtime_nsec()) }
}

/// The root folder of a process in the sandbox.
struct ProcessRoot {
    folder: File,
    /// Who the sandbox's processes are on the host.
    user: u32,
}

impl ProcessRoot {
    /// Fails unless `folder` has the host's file `socket` at `path`.
    fn open(folder: &Path, socket: &Path, path: &str) -> io::Result<ProcessRoot> {
        let socket = fs::metadata(socket)?;
        let root = ProcessRoot { folder: File::open(folder)?, user: socket.uid() };
        let is_host = identity(&root.folder.metadata()?) == identity(&fs::metadata("/")?);
        if is_host || identity(&root.locate(path)?.metadata()?) != identity(&socket) {
            return Err(ErrorKind::PermissionDenied.into());
        }
        Ok(root)
    }

    /// Opens only regular files, and none that takes the daemon's privileges to read.
    fn file(&self, path: &str) -> io::Result<File> {
        let located = self.locate(path)?;
        let status = located.metadata()?;
        let readable = status.mode() & if status.uid() == self.user { 0o400 } else { 0o004 } != 0;
        if !status.is_file() || !readable || fstatfs(&located)?.f_type == PROC_SUPER_MAGIC {
            return Err(ErrorKind::PermissionDenied.into());
        }
        File::open(format!("/proc/self/fd/{}", located.as_raw_fd()))
    }

    /// Never opens what exists already, so it cannot write through a link, or to a device or a pipe.
    fn write(&self, file: &NewFile, content: &mut impl Read) -> io::Result<()> {
        drop_capabilities()?;
        let (parent, name) = file.path.rsplit_once('/').unwrap_or(("", &file.path));
        let folder = self.create_folders(parent)?;
        match unlinkat(&folder, name, AtFlags::empty()) {
            Ok(()) | Err(Errno::NOENT) => {}
            Err(error) => return Err(error.into()),
        }
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let created = openat(&folder, name, flags, Mode::from_raw_mode(file.mode & 0o777))?;
        fill(created.into(), file, content).inspect_err(|_| {
            let _ = unlinkat(&folder, name, AtFlags::empty());
        })
    }

    fn create_folders(&self, path: &str) -> io::Result<File> {
        let (mut folder, mut walked) = (self.locate("/")?, String::new());
        for name in path.split('/').filter(|name| !name.is_empty()) {
            walked.extend(["/", name]);
            folder = match self.locate(&walked) {
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    match mkdirat(&folder, name, Mode::from_raw_mode(0o755)) {
                        Ok(()) | Err(Errno::EXIST) => self.locate(&walked)?,
                        Err(error) => return Err(error.into()),
                    }
                }
                located => located?,
            };
        }
        Ok(folder)
    }

    fn locate(&self, path: &str) -> io::Result<File> {
        let confined = ResolveFlags::IN_ROOT | ResolveFlags::NO_MAGICLINKS;
        let open = || openat2(&self.folder, path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty(), confined);
        let settled = std::iter::repeat_with(open).take(ATTEMPTS).find(|it| !matches!(it, Err(Errno::AGAIN)));
        Ok(settled.unwrap_or(Err(Errno::AGAIN))?.into())
    }
}

fn identity(status: &Metadata) -> (u64, u64) {
    (status.dev(), status.ino())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn paths_stay_inside_the_root() {
        let host = tempfile::tempdir().unwrap();
        let [folder, secret] = ["root", "secret"].map(|name| host.path().join(name));
        fs::create_dir(&folder).unwrap();
        fs::write(&secret, "outside").unwrap();
        fs::write(folder.join("marker"), "inside").unwrap();
        symlink("/marker", folder.join("near")).unwrap();
        symlink(&secret, folder.join("far")).unwrap();

        let root = ProcessRoot::open(&folder, &folder.join("marker"), "/marker").unwrap();
        for path in ["marker", "/near", "../../marker"] {
            assert_eq!(io::read_to_string(root.file(path).unwrap()).unwrap(), "inside");
        }
        for path in ["far", "../secret", secret.to_str().unwrap(), "/"] {
            assert!(root.file(path).is_err(), "{path}");
        }
        assert!(ProcessRoot::open(&folder, &secret, "/marker").is_err());
    }

    #[test]
    fn writes_stay_inside_the_root_and_within_its_rights() {
        let host = tempfile::tempdir().unwrap();
        let [folder, other] = ["root", "other"].map(|name| host.path().join(name));
        fs::create_dir_all(folder.join("closed")).unwrap();
        fs::set_permissions(folder.join("closed"), fs::Permissions::from_mode(0o555)).unwrap();
        fs::write(&other, "outside").unwrap();
        fs::write(folder.join("marker"), "").unwrap();
        fs::hard_link(&other, folder.join("hard")).unwrap();
        symlink(&other, folder.join("soft")).unwrap();
        symlink(host.path(), folder.join("host")).unwrap();

        let root = ProcessRoot::open(&folder, &folder.join("marker"), "/marker").unwrap();
        let write = |path: &str, size| {
            let file = NewFile { path: path.to_owned(), size, mode: 0o4700, mtime: Some((7, 0)) };
            root.write(&file, &mut &b"new"[..])
        };
        for (path, inside) in [("/a/b/c", "a/b/c"), ("../other", "other"), ("hard", "hard"), ("soft", "soft")]
        {
            write(path, 3).unwrap();
            let made = fs::symlink_metadata(folder.join(inside)).unwrap();
            assert_eq!((made.len(), made.mode(), made.mtime()), (3, 0o100700, 7), "{path}");
        }
        for path in ["host/other", "host/new/file", "closed/file", "a", "..", "/"] {
            assert!(write(path, 3).is_err(), "{path}");
        }
        assert!(write("short", 4).is_err() && !folder.join("short").exists());
        assert_eq!(fs::read_to_string(other).unwrap(), "outside");
        assert_eq!(fs::read_dir(&host).unwrap().count(), 2);
    }
}
