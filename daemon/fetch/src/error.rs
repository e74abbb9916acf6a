use std::io;
use std::path::{Path, PathBuf};

use bstd_store::{StoreError, TreeError};

use crate::ExceededLimit;

/// Why downloading or unpacking failed.
#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error("Cancelled")]
    Cancelled,
    /// The server or the network failed. The caller knows the URL, so the text leaves it out.
    #[error(transparent)]
    Transfer(io::Error),
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
    #[error("Cannot read the archive: {0}")]
    BadArchive(io::Error),
    #[error(transparent)]
    OverLimit(#[from] ExceededLimit),
    #[error("Could not find base directory matching pattern: {0}")]
    NoBaseDirectory(String),
    #[error("Archive member '{0}' attempts to extract outside the staging area")]
    MemberOutside(String),
    #[error("Archive member '{member}' attempts to hardlink outside the staging area, to '{target}'")]
    HardLinkOutside { member: String, target: String },
    #[error("Cannot extract archive member '{member}': {problem}")]
    BadMember { member: String, problem: String },
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl FetchError {
    /// Whether to try again. As in BuildStream, that goes for every failed transfer.
    pub fn is_temporary(&self) -> bool {
        matches!(self, Self::Transfer(_))
    }

    pub(crate) fn in_archive(error: io::Error) -> Self {
        error.downcast().map_or_else(Self::BadArchive, Self::OverLimit)
    }

    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        |source| Self::Io { path: path.to_owned(), source }
    }
}

impl From<TreeError> for FetchError {
    fn from(error: TreeError) -> Self {
        Self::Store(error.into())
    }
}
