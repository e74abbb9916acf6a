//! What to run, and what it sees.

use std::os::fd::OwnedFd;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// A command, and the root, mounts and identity that it runs with.
///
/// The root must hold the folders `dev`, `proc` and `tmp`, and every mount point.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sandbox {
    pub root: Root,
    /// Covers `/tmp` with an empty tmpfs.
    pub private_tmp: bool,
    pub binds: Vec<Bind>,
    /// The first is looked up inside the sandbox, on the `PATH` of `environment`.
    pub arguments: Vec<String>,
    pub environment: Vec<(String, String)>,
    pub working_directory: String,
    pub uid: u32,
    pub gid: u32,
    /// `None` keeps the host's name.
    pub host_name: Option<String>,
    /// Shares the host's network and System V IPC, which X11 clients need together, and its keyrings.
    pub network: bool,
    /// Makes `uname` report the 32-bit variant of the host's architecture.
    pub linux32: bool,
    /// Binds the host's `/dev`, and makes a terminal among the streams the controlling one.
    pub interactive: bool,
}

impl Sandbox {
    /// Runs `arguments` in `/` as uid and gid 0, with no environment and no network.
    pub fn new(root: Root, arguments: Vec<String>) -> Sandbox {
        Sandbox {
            root,
            private_tmp: true,
            binds: Vec::new(),
            arguments,
            environment: Vec::new(),
            working_directory: "/".to_owned(),
            uid: 0,
            gid: 0,
            host_name: None,
            network: false,
            linux32: false,
            interactive: false,
        }
    }
}

/// What is mounted as the sandbox's `/`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Root {
    /// A FUSE file system, which the caller serves through [`Child::fuse_device`](crate::Child::fuse_device).
    Fuse,
    Folder {
        #[serde(with = "path_bytes")]
        path: PathBuf,
        /// Absolute paths in the sandbox, none of them a symlink. Each becomes a mount of its own, and all
        /// else stays on one, so that renames and hard links work there.
        read_only: Vec<String>,
    },
}

/// A host file or folder, mounted read-write.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bind {
    #[serde(with = "path_bytes")]
    pub host_path: PathBuf,
    /// Resolved inside the sandbox's root, symlinks included.
    pub path: String,
}

/// The command's standard streams.
#[derive(Debug)]
pub struct Streams {
    /// `None` reads from the sandbox's own `/dev/null`.
    pub stdin: Option<OwnedFd>,
    pub stdout: OwnedFd,
    pub stderr: OwnedFd,
}

/// Host paths need not be UTF-8, which serde's own form for paths insists on.
pub(crate) mod path_bytes {
    use std::ffi::OsString;
    use std::path::{Path, PathBuf};

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
        path.as_os_str().serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PathBuf, D::Error> {
        OsString::deserialize(deserializer).map(PathBuf::from)
    }
}
