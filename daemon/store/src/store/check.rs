//! Checking every blob and ref.

use std::path::PathBuf;

use bstd_base::parallel;

use crate::error::{Result, is_absent};
use crate::file_system::remove_if_present;
use crate::{Digest, Store};

/// The result of [`Store::check`].
#[derive(Default)]
pub struct CheckReport {
    pub blobs: usize,
    pub bytes: u64,
    pub refs: usize,
    /// Blobs whose hash is not their name, and refs that cannot be understood.
    pub damaged: Vec<PathBuf>,
    /// Refs that lack blobs. They count as not cached, and any expiry leaves some.
    pub incomplete: Vec<PathBuf>,
}

impl Store {
    /// Hashes every blob and reads every ref. With `repair`, removes what is damaged. Stops hashing once
    /// `stop` returns true.
    pub fn check(&self, repair: bool, stop: impl Fn() -> bool + Sync) -> Result<CheckReport> {
        let blobs: Vec<_> = self.blobs()?.map(|(digest, _)| digest).collect();
        let is_damaged = |blob: &Digest| match Digest::of_file(&self.blob_path(blob)) {
            Ok(found) => found.hex() != blob.hex(),
            Err(error) => !is_absent(&error),
        };
        let found: Vec<_> = parallel::map(&blobs, 1, |it| (!stop() && is_damaged(it)).then_some(it));
        let mut damaged: Vec<_> = found.into_iter().flatten().map(|it| self.blob_path(it)).collect();
        let refs = self.refs()?;
        damaged.extend(refs.iter().filter(|it| it.contents.is_none()).map(|it| it.path.clone()));
        for path in damaged.iter().filter(|_| repair) {
            self.invalidate_casd_disk_usage();
            remove_if_present(path)?;
        }
        self.refresh();
        let incomplete =
            refs.iter().filter(|it| it.contents.as_ref().is_some_and(|it| !self.is_complete(it)));
        damaged.sort();
        Ok(CheckReport {
            blobs: blobs.len(),
            bytes: blobs.iter().map(Digest::size).sum(),
            refs: refs.len(),
            incomplete: incomplete.map(|it| it.path.clone()).collect(),
            damaged,
        })
    }
}
