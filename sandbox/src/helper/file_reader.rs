//! The helper behind a [`FileReader`](crate::FileReader): reads files in one sandbox, and nowhere else.

use std::fs::{self, File, Metadata};
use std::io::{self, BufReader, ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::Path;

use rustix::fs::{Mode, OFlags, PROC_SUPER_MAGIC, ResolveFlags, fstatfs, openat2};
use rustix::io::Errno;

use crate::FileStatus;
use crate::channel;
use crate::file_reader::{OpenRequest, Response};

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
    loop {
        let path: String = channel::receive_buffered(&mut requests)?;
        let opened = root.file(&path).and_then(|file| Ok((status(&file.metadata()?), file)));
        channel::send(socket, &response(opened.as_ref().map(|(status, _)| status)))?;
        if let Ok((status, file)) = opened
            && io::copy(&mut file.take(status.size), &mut socket)? < status.size
        {
            return Ok(());
        }
    }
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
    use std::os::unix::fs::symlink;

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
}
