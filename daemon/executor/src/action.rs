//! The description of a run: the action, its platform, and its connections to the host.

use std::os::fd::OwnedFd;
use std::path::PathBuf;

use bstd_base::platform::{HOST_OS, host_arch};
use bstd_store::{Tree, TreeError};
use bstd_treefs::FetchBlobs;

use crate::ExecutorError;

/// A command, and the tree that it runs in.
#[derive(Clone, Debug)]
pub struct Action {
    /// The root. It must hold `dev`, `proc`, `tmp`, the working directory and the writable folders.
    pub root: Tree,
    /// The first is looked up inside the sandbox, on the `PATH` of `environment`.
    pub arguments: Vec<String>,
    pub environment: Vec<(String, String)>,
    /// Absolute.
    pub working_directory: String,
    pub writable: Writable,
    pub platform: Platform,
    pub capture_mtimes: bool,
    pub cleanup: Option<Cleanup>,
}

/// A writable folder that is emptied once the command has succeeded, to save capturing it.
#[derive(Clone, Debug)]
pub struct Cleanup {
    /// An absolute path. No other writable folder is inside it or around it.
    pub folder: String,
    /// Shell code that empties the folder when it is appended to the last argument. Only a cluster needs it.
    pub script: String,
}

/// The folders that the sandbox mounts over. BuildStream marks them as writable in any root.
const ALWAYS_WRITABLE: [&str; 3] = ["dev", "proc", "tmp"];

impl Action {
    /// The absolute paths of the folders that are captured.
    pub(crate) fn output_folders(&self) -> Vec<&str> {
        match &self.writable {
            Writable::Root => ["/"].into(),
            Writable::Folders(folders) => folders.iter().map(String::as_str).collect(),
        }
    }

    /// The folders that may be changed in a root that is otherwise read-only. `None` if all of it may.
    pub(crate) fn writable_folders(&self) -> Option<Vec<&str>> {
        matches!(self.writable, Writable::Folders(_))
            .then(|| [&ALWAYS_WRITABLE[..], &self.output_folders()].concat())
    }

    /// The root, with the `SubtreeReadOnly` properties that say what may be changed.
    pub(crate) fn input_root(&self) -> Result<Tree, TreeError> {
        let mut root = self.root.clone();
        let Some(folders) = self.writable_folders() else { return Ok(root) };
        for folder in folders {
            root.edit(folder, true, |tree| {
                *tree = tree.with_read_only(Some(false));
                Ok(())
            })?;
        }
        Ok(root.with_read_only(Some(true)))
    }
}

/// What the command may change, and what is captured. `/tmp` is always writable.
#[derive(Clone, Debug)]
pub enum Writable {
    Root,
    /// Absolute paths, which may be nested or repeated. As under BuildStream, `/` is captured but stays
    /// read-only.
    Folders(Vec<String>),
}

/// What an action needs of the machine and the sandbox that run it.
#[derive(Clone, Debug, Default)]
pub struct Platform {
    /// Such as `linux`. Empty means the host's.
    pub os: String,
    /// A canonical name, such as `x86-64`. Empty means the host's.
    pub arch: String,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub network: bool,
    /// Where in the sandbox a socket serves the Remote Execution API.
    pub remote_apis_socket: Option<String>,
    /// Whether a client of that socket may put results of its own in the action cache.
    pub may_update_action_cache: bool,
}

impl Platform {
    /// Fails if this host cannot run the operating system or the architecture.
    pub fn check(&self) -> Result<(), ExecutorError> {
        let unsupported = |property, wanted: &str, host| {
            Err(ExecutorError::UnsupportedPlatform { property, wanted: wanted.to_owned(), host })
        };
        if !["", HOST_OS].contains(&self.os.as_str()) {
            unsupported("OS", &self.os, HOST_OS)
        } else if !["", host_arch()].contains(&self.arch.as_str()) && !self.needs_linux32() {
            unsupported("ISA", &self.arch, host_arch())
        } else {
            Ok(())
        }
    }

    pub(crate) fn needs_linux32(&self) -> bool {
        matches!((host_arch(), self.arch.as_str()), ("x86-64", "x86-32") | ("aarch64", "aarch32"))
    }
}

/// A host file or folder, mounted read-write. A folder needs a mount point in the action's root. A file
/// that has none is given one, which is not captured.
#[derive(Clone, Debug)]
pub struct Mount {
    pub host_path: PathBuf,
    pub path: String,
}

/// How a tree is shown to the command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Fuse,
    Directories,
}

impl Backend {
    /// The back end's name and version, for the keys of cached results. The number rises whenever a command
    /// could come out differently.
    pub fn version(self) -> &'static str {
        match self {
            Self::Fuse => "fuse-1",
            Self::Directories => "directories-1",
        }
    }
}

/// The streams, mounts and other settings of one run that are not part of the action.
pub struct RunOptions {
    pub stdin: Option<OwnedFd>,
    pub stdout: OwnedFd,
    pub stderr: OwnedFd,
    pub mounts: Vec<Mount>,
    pub backend: Backend,
    /// Downloads the files of the root that are not in the CAS.
    pub fetch: Option<FetchBlobs>,
    /// For a shell: binds the host's `/dev`, and makes a pty among the three the controlling terminal.
    pub interactive: bool,
    /// Whether [`Finished::trace`](crate::Finished::trace) will be asked for.
    pub is_traced: bool,
}
