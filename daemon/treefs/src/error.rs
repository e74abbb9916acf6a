use std::path::PathBuf;

use bstd_store::{Digest, StoreError};
use nix::errno::Errno;

use crate::inode::Ino;

/// The host failed to read or store a file.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct TreeFsError {
    /// In the file system. Empty if the file has been removed.
    pub path: PathBuf,
    pub cause: StoreError,
}

/// Why an operation on the inode table has no answer.
#[derive(Debug)]
pub(crate) enum OperationError {
    /// The caller asked for something that is not possible.
    Refused(Errno),
    /// The file's blob must be downloaded or hashed first, which takes too long to do under the table's lock.
    BlobNotReady(Ino, Digest),
    Host(Ino, StoreError),
}

impl From<Errno> for OperationError {
    fn from(errno: Errno) -> Self {
        Self::Refused(errno)
    }
}

pub(crate) type Result<T, E = OperationError> = std::result::Result<T, E>;
