//! Runs one command in Linux namespaces, with or without privileges.
//!
//! The caller describes a [`Sandbox`], and gets a [`Child`] to wait for, suspend or kill. A program with
//! threads cannot enter a user namespace, so [`Helper::start`] runs the current program again as a single-threaded
//! helper: `main` must call [`run_helper_if_requested`] before it does anything else. The helper enters the
//! namespaces and starts the sandbox's process 1, which mounts the root and starts the command. See `helper`.
//!
//! The root is a folder of the host's, or a FUSE mount that the caller serves through a [`FuseDevice`].
//!
//! Invariants:
//! - All mounts are in the sandbox's own namespace, so none is left when its processes are gone.
//! - Every process ends when the command does, when the [`Child`] is dropped, and when the caller dies.
//! - The command has no capabilities, and no descriptor but its three streams.

mod channel;
mod child;
mod error;
mod file_access;
mod helper;
mod probe;
mod spec;

pub use child::{Child, FuseDevice, Helper, Killer, Suspender};
pub use error::SandboxError;
pub use file_access::{FileAccess, FileStatus, NewFile};
pub use helper::run_helper_if_requested;
pub use probe::{probe_fuse, probe_namespaces};
pub use spec::{Bind, Root, Sandbox, Streams};
