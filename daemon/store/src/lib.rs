//! BuildStream's cache on disk: blobs, Merkle trees, artifacts and sources.
//!
//! - A [`Digest`] names a blob in the content-addressable storage (CAS) by its SHA-256 and size.
//! - A [`Tree`] is a directory in memory, whose files are digests. It does no I/O. See `tree`.
//! - A [`Store`] is one cache folder. All reading and writing goes through it. See `store`.
//! - A ref is a small file that names content: an [`Artifact`] by its [`ArtifactName`], or a source by its
//!   key. Clean and incremental artifacts are kept apart, each in a [`RefNamespace`].
//! - [`proto`] has the Remote Execution messages, and [`Glob`] matches paths as BuildStream does.
//!
//! A build's files enter the CAS through [`Store::put_bytes`] and [`Store::consume`], or without FUSE through
//! [`Store::capture`]. [`Store::save_tree`] stores its folders. [`Store::put_artifact`] then
//! writes the ref. A later [`Store::artifact`] reads it and checks that its blobs are still there, and
//! [`Store::load_tree`] and [`Store::checkout`] bring the files back.
//!
//! Invariants:
//! - The layout is that of BuildStream and buildbox-casd. What only bstd reads is under `<cachedir>/bstd`.
//! - Other processes may add to the cache or delete it at any time.
//! - An artifact or source whose blobs are missing counts as not cached, which is no error.

mod artifact;
mod artifact_name;
mod digest;
mod error;
mod file_system;
mod glob;
#[cfg(test)]
mod property_tests;
pub mod proto;
mod removal;
mod store;
#[cfg(test)]
mod testing;
mod tree;

pub use artifact::{Artifact, ArtifactDependency, ArtifactLog, RefNamespace, SandboxState};
pub use artifact_name::{ArtifactName, InvalidArtifactName};
pub use digest::{Digest, InvalidDigest};
pub use error::StoreError;
pub use file_system::{disk_usage, supports_inotify};
pub use glob::Glob;
pub use removal::force_remove_dir_all;
pub use store::{
    CachedRefReader, CaptureOptions, CheckReport, CheckoutOptions, DiskSpace, ExpiryGroup, ExpiryPlan,
    ExternalTempDir, GcRoot, GuardedScratch, IncomingBlob, Lease, RefTarget, Store, decode_source,
    encode_source,
};
pub use tree::{Change, Entry, File, ImportReport, MAX_DEPTH, STAGED_MTIME, Timestamp, Tree, TreeError};
