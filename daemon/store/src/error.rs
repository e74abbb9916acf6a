//! The error of operations on the cache folder.

use std::io;
use std::path::{Path, PathBuf};

use bstd_base::{Domain, Error, Reason};

use crate::{Digest, TreeError};

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

/// Why an operation on a [`Store`](crate::Store) failed.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    /// The caller's own reader or writer failed.
    #[error(transparent)]
    Stream(io::Error),
    #[error("Blob {0} is not in the local cache")]
    Missing(Digest),
    #[error("Blob {digest} is corrupt: {problem}")]
    Corrupt { digest: Digest, problem: String },
    #[error("{} changed while it was being read", .0.display())]
    Changed(PathBuf),
    #[error("{0:?} cannot be stored: file names and link targets must be valid UTF-8")]
    NotUtf8(PathBuf),
    #[error("Invalid cache reference: {0:?}")]
    InvalidRef(String),
    #[error(
        "{} has format version {found}, but this bstd only knows version {supported}: \
         upgrade bstd, or delete that folder",
        path.display()
    )]
    UnsupportedFormat { path: PathBuf, found: String, supported: u32 },
    #[error(transparent)]
    Tree(#[from] TreeError),
}

impl StoreError {
    pub fn is_disk_full(&self) -> bool {
        matches!(self.io_kind(), Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded))
    }

    pub(crate) fn io_kind(&self) -> Option<io::ErrorKind> {
        match self {
            Self::Io { source, .. } | Self::Stream(source) => Some(source.kind()),
            _ => None,
        }
    }

    /// Turns a [`Self::Stream`] error into an I/O error on `path`, the file that was being read.
    pub(crate) fn streaming(self, path: &Path) -> Self {
        match self {
            Self::Stream(source) => Self::Io { path: path.to_owned(), source },
            other => other,
        }
    }
}

impl From<StoreError> for Error {
    fn from(cause: StoreError) -> Self {
        let error = Error::new(Domain::Cas, cause.to_string());
        match cause {
            StoreError::Tree(cause) => cause.into(),
            StoreError::Changed(_) => error.reason(Reason::SourceChanged),
            StoreError::Missing(_) => {
                error.hint("If the cache lost it in the meantime, run the command again.")
            }
            _ if cause.is_disk_full() => error.reason(Reason::CacheTooFull),
            _ => error,
        }
    }
}

/// Names the path in an I/O error.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> At<T> for Result<T, E> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| StoreError::Io { path: path.to_owned(), source: error.into() })
    }
}

/// Whether an error says that nothing is at a path.
pub(crate) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}
