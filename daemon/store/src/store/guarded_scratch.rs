//! A scratch folder that shows whether a deletion of the cache has reached it.
//!
//! To a capture, files that were deleted look like files that were never made. So the folder lies between
//! markers. A recursive deletion takes entries in the order of the listing or of their names, or in reverse,
//! and so removes a marker before it enters the folder, however long it then takes.

use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::error::{At, Result};
use crate::{Store, force_remove_dir_all};

/// The folders of which one is used, and the others are markers.
const FOLDERS: [&str; 3] = ["b", "c", "d"];
/// Markers that come first and last by name.
const FILES: [&str; 2] = ["a", "e"];

/// An empty folder that is closed to other users, and removed when this is dropped.
pub struct GuardedScratch {
    parent: PathBuf,
    path: PathBuf,
}

impl Store {
    /// Like [`Self::private_scratch`], for files that are to be captured.
    pub fn guarded_scratch(&self) -> Result<GuardedScratch> {
        let parent = self.private_scratch()?;
        let create = || {
            FOLDERS.iter().try_for_each(|name| fs::create_dir(parent.path().join(name)))?;
            let middle = fs::read_dir(&parent)?.nth(1).ok_or(io::ErrorKind::NotFound)??;
            FILES.iter().try_for_each(|name| fs::write(parent.path().join(name), ""))?;
            io::Result::Ok(middle.path())
        };
        Ok(GuardedScratch { path: create().at(parent.path())?, parent: parent.keep() })
    }
}

impl GuardedScratch {
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether no deletion has entered the folder so far.
    pub fn is_intact(&self) -> bool {
        FOLDERS.iter().chain(&FILES).all(|name| self.parent.join(name).exists())
    }
}

impl Drop for GuardedScratch {
    fn drop(&mut self) {
        let _ = force_remove_dir_all(&self.parent);
    }
}
