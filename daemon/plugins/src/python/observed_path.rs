//! Telling whether a path stayed as it was while a plugin read it.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use bstd_files::{PathAspect, Reader};

/// The state of a path just before a plugin read it.
pub(super) struct ObservedPath {
    path: PathBuf,
    aspect: PathAspect,
    signature: String,
    last_change: Option<(u64, i64, i64)>,
}

impl ObservedPath {
    pub fn new(path: &Path, aspect: PathAspect, signature: String) -> Self {
        Self { last_change: last_change(path), path: path.to_owned(), aspect, signature }
    }

    /// Whether the path is as it was. The ctime is compared too: the signature alone would miss a change that
    /// was undone, or that the watcher has yet to report.
    pub fn is_unchanged(&self, reader: &Reader) -> bool {
        last_change(&self.path) == self.last_change
            && reader.signature(&self.path, self.aspect) == self.signature
    }
}

fn last_change(path: &Path) -> Option<(u64, i64, i64)> {
    let file = path.metadata().ok().filter(|it| it.is_file())?;
    Some((file.ino(), file.ctime(), file.ctime_nsec()))
}
