//! The error of operations on a tree in memory.

use bstd_base::{Domain, Error, Reason};

use super::MAX_DEPTH;

/// Why an operation on a [`Tree`](crate::Tree) failed. Paths are relative to the tree's root.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TreeError {
    #[error("Directory not found: /{0}")]
    DirectoryNotFound(String),
    #[error("No such file or directory: /{0}")]
    NotFound(String),
    #[error("Cannot open /{path}: it is a {kind}, not a directory")]
    NotADirectory { path: String, kind: &'static str },
    #[error("Destination is a {kind}, not a directory: /{path}")]
    ImportConflict { path: String, kind: &'static str },
    #[error("Directory is not empty: /{0}")]
    NotEmpty(String),
    #[error("Too many levels of symbolic links: /{0}")]
    SymlinkLoop(String),
    #[error("Cannot move /{0} into itself")]
    MoveIntoItself(String),
    #[error("Invalid file name: {0:?}")]
    InvalidName(String),
    #[error("Directories are nested more than {MAX_DEPTH} deep")]
    TooDeep,
}

impl TreeError {
    /// The machine-readable reason that BuildStream gives for the same failure.
    pub fn reason(&self) -> Option<Reason> {
        match self {
            Self::NotADirectory { .. } => Some(Reason::NotADirectory),
            Self::DirectoryNotFound(_) => Some(Reason::DirectoryNotFound),
            _ => None,
        }
    }
}

impl From<TreeError> for Error {
    fn from(cause: TreeError) -> Self {
        let error = Error::new(Domain::VirtualFs, cause.to_string());
        match cause.reason() {
            Some(reason) => error.reason(reason),
            None => error,
        }
    }
}
