//! Noticing that the cache was deleted while work went on in it.
//!
//! To a capture, a folder that was deleted looks like one that the command left empty.

use bstd_base::{Domain, Error, Reason, Result};
use bstd_store::Store;
use tempfile::NamedTempFile;

/// A scratch file whose absence shows that the cache was deleted. A folder would not do, since one that is
/// being written to survives a deletion.
pub(crate) struct CacheDeletionCheck(NamedTempFile);

impl CacheDeletionCheck {
    pub fn new(store: &Store) -> Result<Self> {
        Ok(Self(store.scratch_file()?))
    }

    pub fn check(&self) -> Result<()> {
        if self.0.path().exists() { Ok(()) } else { Err(Self::error()) }
    }

    pub fn error() -> Error {
        Error::new(Domain::Cas, "Files were deleted from the cache while they were in use")
            .reason(Reason::CacheLost)
            .hint("Run the command again.")
    }
}
