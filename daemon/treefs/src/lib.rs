//! A FUSE file system that serves a [`Tree`](bstd_store::Tree) from the CAS, and gives the changed tree back.
//!
//! Builds record what they see: link counts, inode numbers, sizes, times and the order of listings end up in
//! archives and disk images. So every answer is the one that buildbox-fuse, BuildStream's file system, gives.
//! docs/sandbox.md lists the rules, and the end-to-end tests compare the two.
//!
//! [`TreeFs`] is the handle. The caller mounts the file system, and hands over the open `/dev/fuse`. A
//! request then goes from the kernel to `fuse`, which translates it; to the inode `table`, which decides the
//! answer; and for a file's data to `storage`, which reads a blob, memory or a scratch file. When the last
//! process has gone, [`TreeFs::finish`] gives the [`FinalState`], from which folders are captured. The table
//! notes what it tells in `observations`, and those give the command's [`Trace`].
//!
//! Invariants:
//! - A blob is never written to, and is checked against its digest before any of it is served.
//! - Directories are loaded when they are first seen, so starting costs the same for a tree of any size.
//! - A failure of the host, such as a missing blob or a full disk, fails [`TreeFs::finish`], even if the
//!   command ignored the error that it was given.
//! - The process that serves the mount must not open files on it. If it were killed then, the kernel would
//!   wait for an answer for ever.

mod blobs;
mod error;
mod fuse;
mod handle;
mod inode;
mod observations;
mod shared_table;
mod storage;
mod table;
mod trace;

pub use blobs::FetchBlobs;
pub use error::TreeFsError;
pub use handle::{FinalState, TreeFs};
pub use inode::Owner;
pub use trace::{Changes, Difference, Question, SeenPath, Trace, Usage};
