use std::io;
use std::path::{Path, PathBuf};

use bstd_base::Reason;
use bstd_sandbox::SandboxError;
use bstd_store::{StoreError, TreeError};
use bstd_treefs::TreeFsError;

pub(crate) type Result<T, E = ExecutorError> = std::result::Result<T, E>;

/// Why a command could not be run, or its result not be captured.
#[derive(Debug, thiserror::Error)]
pub enum ExecutorError {
    #[error("{property} '{wanted}' is not supported by the local sandbox, which runs on {host}")]
    UnsupportedPlatform { property: &'static str, wanted: String, host: &'static str },
    #[error(transparent)]
    Sandbox(#[from] SandboxError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Tree(#[from] TreeError),
    /// The command left something that no tree can hold.
    #[error("Cannot capture {path:?}: {problem}")]
    Output { path: PathBuf, problem: &'static str },
    #[error("Files of the sandbox were deleted from the cache while they were in use")]
    RootDeleted,
    /// The host failed to read or store a file of the sandbox.
    #[error(transparent)]
    File(TreeFsError),
    #[error("{}: {source}", path.display())]
    Io { path: PathBuf, source: io::Error },
}

const NOT_UTF8: &str = "file names and link targets must be valid UTF-8";

impl From<TreeFsError> for ExecutorError {
    fn from(error: TreeFsError) -> Self {
        match error.cause {
            StoreError::NotUtf8(_) => Self::Output { path: error.path, problem: NOT_UTF8 },
            StoreError::Tree(cause) => Self::Tree(cause),
            _ => Self::File(error),
        }
    }
}

/// How many components of an overlong path a message shows.
const SHOWN_COMPONENTS: usize = 5;

impl ExecutorError {
    /// Restates a failure to capture `folder`, which the command saw as `/`, if the command is to blame.
    pub(crate) fn during_capture(self, folder: &Path) -> Self {
        let inside = |path: &Path| path.strip_prefix(folder).map(|path| Path::new("/").join(path));
        match &self {
            Self::Store(StoreError::NotUtf8(path)) => {
                Self::Output { path: inside(path).unwrap_or_else(|_| path.clone()), problem: NOT_UTF8 }
            }
            Self::Io { path, source } | Self::Store(StoreError::Io { path, source })
                if source.kind() == io::ErrorKind::InvalidFilename =>
            {
                let Ok(path) = inside(path) else { return self };
                Self::Output {
                    path: path.components().take(SHOWN_COMPONENTS).collect(),
                    problem: "a path in it is too long: with that of the cache, it may have 4095 bytes",
                }
            }
            _ => self,
        }
    }

    /// The machine-readable reason that BuildStream gives for the same failure.
    pub fn reason(&self) -> Option<Reason> {
        match self {
            Self::UnsupportedPlatform { .. }
            | Self::Sandbox(SandboxError::Unavailable { .. } | SandboxError::NoFuse { .. }) => {
                Some(Reason::UnavailableLocalSandbox)
            }
            Self::Sandbox(SandboxError::Command { missing: true, .. }) => Some(Reason::MissingCommand),
            Self::RootDeleted => Some(Reason::CacheLost),
            Self::Tree(error) => error.reason(),
            _ => None,
        }
    }
}

/// Names the path in an I/O error.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<io::Error>> At<T> for Result<T, E> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| ExecutorError::Io { path: path.to_owned(), source: error.into() })
    }
}
