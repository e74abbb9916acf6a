//! BuildStream's cache on disk: blobs, Merkle trees, artifacts and sources.
//!
//! A [`Tree`] is a directory in memory and does no I/O. A [`Store`] is a cache folder, which other
//! processes may add to or delete at any time.

mod artifact;
mod artifact_name;
mod blobs;
mod capture;
mod census;
mod check;
mod checkout;
mod digest;
mod durability;
mod error;
mod expiry;
mod export;
mod file_system;
mod glob;
mod incoming;
mod lease;
mod presence;
mod private;
#[cfg(test)]
mod properties;
pub mod proto;
mod recent_refs;
mod records;
mod refs;
mod removal;
mod report;
mod store;
mod temporary;
#[cfg(test)]
mod testing;
mod touch;
mod tree;
mod trees;
mod verified;

pub use artifact::{Artifact, ArtifactDependency, ArtifactLog, RefNamespace, SandboxState};
pub use artifact_name::{ArtifactName, InvalidArtifactName};
pub use capture::CaptureOptions;
pub use census::{Disk, RefTarget};
pub use check::Findings;
pub use checkout::CheckoutOptions;
pub use digest::{Digest, InvalidDigest};
pub use error::{StoreError, TreeError};
pub use expiry::{Expiry, ExpiryGroup};
pub use file_system::reports_changes;
pub use glob::Glob;
pub use incoming::IncomingBlob;
pub use lease::Lease;
pub use private::disk_usage;
pub use recent_refs::RecentRefs;
pub use refs::{decode_source, encode_source};
pub use removal::force_remove_dir_all;
pub use store::Store;
pub use temporary::Partial;
pub use tree::{Change, Entry, File, ImportReport, MAX_DEPTH, STAGED_MTIME, Timestamp, Tree};
