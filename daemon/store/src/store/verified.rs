//! Checking blobs against their digests before a build reads them, and remembering which have passed.

use std::fs::{self, File};
use std::io::Seek;
use std::os::unix::fs::MetadataExt;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::error::{At, Result};
use crate::{Digest, Store, StoreError};

/// The most blobs to remember: about 5 MB. The table is emptied when it is full.
const MAX_ENTRIES: usize = 1 << 16;

/// The inode number and ctime of a blob's file. Any write changes it.
type FileStamp = (u64, i64, i64);

/// The blobs whose hash was checked, each with the state of its file at the time.
#[derive(Default)]
pub(super) struct VerifiedBlobs(Mutex<FxHashMap<Digest, FileStamp>>);

impl Store {
    /// Opens a blob that is what its digest says. It is hashed unless it has passed before and is unchanged.
    /// A damaged blob is removed, so that a good copy can take its place.
    pub fn open_verified(&self, digest: &Digest) -> Result<File> {
        let outcome = self.open_blob(digest).and_then(|file| self.verify(file, digest));
        if let Err(StoreError::Corrupt { .. }) = outcome {
            self.discard_if_damaged(digest);
        }
        outcome
    }

    /// As [`Self::open_verified`], but returns `None` where that would have to hash.
    pub fn open_if_verified(&self, digest: &Digest) -> Option<File> {
        let file = self.open_blob(digest).ok()?;
        self.is_verified(digest, stamp(&file.metadata().ok()?)).then_some(file)
    }

    fn is_verified(&self, digest: &Digest, stamp: FileStamp) -> bool {
        self.verified.0.lock().get(digest) == Some(&stamp)
    }

    fn verify(&self, mut file: File, digest: &Digest) -> Result<File> {
        let path = self.blob_path(digest);
        let stamp = stamp(&file.metadata().at(&path)?);
        if self.is_verified(digest, stamp) {
            return Ok(file);
        }
        if Digest::of_reader(&file).at(&path)? != *digest {
            return Err(StoreError::Corrupt { digest: *digest, problem: "its hash differs".to_owned() });
        }
        let mut verified = self.verified.0.lock();
        if verified.len() >= MAX_ENTRIES {
            verified.clear();
        }
        verified.insert(*digest, stamp);
        file.rewind().at(&path).map(|()| file)
    }
}

fn stamp(file: &fs::Metadata) -> FileStamp {
    (file.ino(), file.ctime(), file.ctime_nsec())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{corrupt_blob, store};

    #[test]
    fn a_blob_that_has_passed_is_checked_again_once_it_changes() {
        let (_folder, store) = store();
        let digest = store.put_bytes(b"abc").unwrap();
        assert!(store.open_if_verified(&digest).is_none());
        store.open_verified(&digest).unwrap();
        assert!(store.open_if_verified(&digest).is_some());
        // Some kernels stamp files by a coarse clock.
        std::thread::sleep(std::time::Duration::from_millis(20));
        corrupt_blob(&store, &digest, "xyz");
        assert!(matches!(store.open_verified(&digest), Err(StoreError::Corrupt { .. })));
        assert!(!store.has_blob(&digest));
    }
}
