//! Runs an [`Action`], a command and the tree that it sees, in the local sandbox, and returns the tree that
//! it left.
//!
//! [`Executor::start`] stages the tree and starts the command, which gives a [`Running`]. Waiting for that
//! gives a [`Finished`], from which the result is captured. The [`Backend`] decides how the tree is staged:
//!
//! - `fuse` serves it from the CAS. Nothing is copied, and the command sees what it would under BuildStream.
//! - `directories` copies it to the disk, for hosts without FUSE. The host's file system then shows through.
//!
//! `messages` writes the same action for a Remote Execution cluster. A [`Recording`] of a run through FUSE
//! gives the result for another root without running the command.
//!
//! Invariants:
//! - The result depends on the action and the back end alone: nothing is kept from one run to the next.
//! - A failure of the host is an error, never an exit code.
//! - The program's `main` calls [`run_helper_if_requested`] before it does anything else.

mod action;
mod directories;
mod error;
mod executor;
mod fuse;
mod messages;
mod mount_point;
mod recording;

pub use action::{Action, Backend, Cleanup, Mount, Platform, RunOptions, Writable};
pub use bstd_sandbox::{
    FileAccess, FileStatus, Killer, NewFile, SandboxError, Suspender, run_helper_if_requested,
};
pub use bstd_treefs::{Difference, FetchBlobs, Question, SeenPath, Trace, Usage};
pub use directories::remove_legacy_staging;
pub use error::ExecutorError;
pub use executor::{Executor, Finished, Running};
pub use recording::Recording;
