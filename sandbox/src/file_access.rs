//! Reading and writing files in a running sandbox, through a helper process.
//!
//! The process that serves a FUSE root must not open files on it. If it were killed during such a call, the
//! kernel would wait for an answer that cannot come, and the process would never end.

use std::io::{self, BufReader, Read};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Child;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::channel::{self, FILES_FLAG};
use crate::child::start_helper;
use crate::spec::path_bytes;

/// The first message to the helper. Each later one is a [`FileRequest`].
#[derive(Serialize, Deserialize)]
pub(crate) struct OpenRequest {
    pub process: i32,
    #[serde(with = "path_bytes")]
    pub marker_on_host: PathBuf,
    pub marker: String,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum FileRequest {
    Read(String),
    /// Followed by exactly the file's bytes.
    Write(NewFile),
}

/// The helper's response. A failure has an error number, unless the helper itself refuses. A file's status is
/// followed by exactly its bytes.
pub(crate) type Response<T> = Result<T, Option<i32>>;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FileStatus {
    pub size: u64,
    pub mode: u32,
    /// Seconds and nanoseconds.
    pub mtime: (i64, i64),
}

/// A regular file to create in a sandbox.
#[derive(Debug, Serialize, Deserialize)]
pub struct NewFile {
    pub path: String,
    pub size: u64,
    /// Only the permission bits are used.
    pub mode: u32,
    /// Seconds and nanoseconds.
    pub mtime: Option<(i64, i64)>,
}

/// Reads and writes files in one running sandbox.
pub struct FileAccess {
    helper: Child,
    responses: BufReader<UnixStream>,
}

impl FileAccess {
    /// Works below the root of `process`. It fails unless that root has the host's file `marker_on_host` at
    /// `marker`, which only one sandbox has. So it does no harm if the process has gone and another has its
    /// number.
    pub fn start(process: i32, marker_on_host: &Path, marker: &str) -> io::Result<Self> {
        let (helper, socket) = start_helper(FILES_FLAG)?;
        let mut access = Self { helper, responses: BufReader::new(socket) };
        let request =
            OpenRequest { process, marker_on_host: marker_on_host.to_owned(), marker: marker.to_owned() };
        access.send_request::<()>(&request).map(|()| access)
    }

    /// Lets `consume` read a regular file, as far as its size when it was opened.
    pub fn read<T>(
        &mut self,
        path: &str,
        consume: impl FnOnce(FileStatus, &mut dyn Read) -> T,
    ) -> io::Result<T> {
        let status: FileStatus = self.send_request(&FileRequest::Read(path.to_owned()))?;
        let mut content = (&mut self.responses).take(status.size);
        let result = consume(status, &mut content);
        io::copy(&mut content, &mut io::sink())?;
        if content.limit() == 0 {
            Ok(result)
        } else {
            Err(io::Error::other("it could not be read to its end"))
        }
    }

    /// Creates a file and the folders above it, in place of any file or link of that name. It succeeds only
    /// where the sandbox's own processes could do so. If `content` ends early, no later call succeeds.
    pub fn write(&mut self, file: NewFile, content: impl Read) -> io::Result<()> {
        let (mut socket, size) = (self.responses.get_ref(), file.size);
        channel::send(socket, &FileRequest::Write(file))?;
        if io::copy(&mut content.take(size), &mut socket).ok() != Some(size) {
            socket.shutdown(Shutdown::Write)?;
        }
        self.receive_response()
    }

    fn send_request<T: DeserializeOwned>(&mut self, request: &impl Serialize) -> io::Result<T> {
        channel::send(self.responses.get_ref(), request)?;
        self.receive_response()
    }

    fn receive_response<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let response: Response<T> = channel::receive_buffered(&mut self.responses)?;
        response.map_err(|number| {
            number.map_or(io::ErrorKind::PermissionDenied.into(), io::Error::from_raw_os_error)
        })
    }
}

impl Drop for FileAccess {
    fn drop(&mut self) {
        let _ = self.helper.kill();
        let _ = self.helper.wait();
    }
}
