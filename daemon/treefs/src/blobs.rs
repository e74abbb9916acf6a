//! Opening the blobs of staged files.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use bstd_store::{Digest, Store, StoreError};
use parking_lot::Mutex;

/// The largest blob to hash under the table's lock. That takes under a millisecond.
const MAX_INLINE_VERIFY_SIZE: u64 = 256 << 10;

/// Brings blobs that the local CAS lacks into it.
pub type FetchBlobs = Arc<dyn Fn(&[Digest]) -> Result<(), StoreError> + Send + Sync>;

/// Opens verified blobs, and downloads those that are missing.
pub(crate) struct BlobOpener {
    pub store: Arc<Store>,
    fetch: Option<FetchBlobs>,
    /// Keeps several reads of one blob from each downloading and hashing it.
    slow_opens: Mutex<HashMap<Digest, Arc<Mutex<()>>>>,
}

impl BlobOpener {
    pub fn new(store: Arc<Store>, fetch: Option<FetchBlobs>) -> Self {
        Self { store, fetch, slow_opens: Mutex::default() }
    }

    /// Opens a blob if that is quick. `None` leaves it to [`Self::open`].
    pub fn try_open(&self, digest: &Digest) -> Result<Option<File>, StoreError> {
        if digest.size() > MAX_INLINE_VERIFY_SIZE {
            return Ok(self.store.open_if_verified(digest));
        }
        match self.store.open_verified(digest) {
            Err(error) if self.fetcher_for(&error).is_some() => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    pub fn open(&self, digest: &Digest) -> Result<File, StoreError> {
        let lock = self.slow_opens.lock().entry(*digest).or_default().clone();
        let _only_one = lock.lock();
        self.store.open_verified(digest).or_else(|error| {
            self.fetcher_for(&error).ok_or(error)?(&[*digest])?;
            self.store.open_verified(digest)
        })
    }

    fn fetcher_for(&self, error: &StoreError) -> Option<&FetchBlobs> {
        self.fetch.as_ref().filter(|_| matches!(error, StoreError::Missing(_) | StoreError::Corrupt { .. }))
    }
}
