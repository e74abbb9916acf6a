//! BuildStream's cache on disk: blobs, Merkle trees, artifacts and sources.
//!
//! A [`Tree`] is a directory in memory and does no I/O. A [`Store`] is a cache folder, which other
//! processes may add to or delete at any time.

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
pub use file_system::{disk_usage, reports_changes};
pub use glob::Glob;
pub use removal::force_remove_dir_all;
pub use store::{
    CaptureOptions, CheckoutOptions, Disk, Expiry, ExpiryGroup, Findings, IncomingBlob, Lease, Partial,
    RecentRefs, RefTarget, Store, decode_source, encode_source,
};
pub use tree::{Change, Entry, File, ImportReport, MAX_DEPTH, STAGED_MTIME, Timestamp, Tree, TreeError};
