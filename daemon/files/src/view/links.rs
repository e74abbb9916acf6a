//! Files that get a second name after they were read.
//!
//! A write is reported only under the name that it went through, and the making of a hard link only
//! under the new name. So once a file is seen to have several, it is read again, and polled from then on.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::Files;

/// With more pending inodes than this, they are invalidated without waiting for a request.
const MAX_PENDING_INODES: usize = 1 << 16;

/// The inodes that were seen to have several names, and whose cached nodes have not been invalidated yet.
#[derive(Default)]
pub(super) struct HardLinkedInodes(Mutex<FxHashSet<u64>>);

impl HardLinkedInodes {
    /// Records the inode if it is a file with several names, and returns whether it is.
    pub fn record(&self, metadata: &Metadata) -> bool {
        let is_linked = metadata.is_file() && metadata.nlink() > 1;
        if is_linked {
            self.0.lock().insert(metadata.ino());
        }
        is_linked
    }
}

impl Files {
    /// Like [`Self::invalidate`], for a path that has just been made.
    pub fn handle_created(&self, path: &Path) {
        let is_linked = fs::symlink_metadata(path).is_ok_and(|it| self.linked.record(&it));
        self.invalidate(path);
        if is_linked && self.linked.0.lock().len() > MAX_PENDING_INODES {
            self.invalidate_hard_linked();
        }
    }

    /// Invalidates each node of a recorded inode that was cached while the file had only one name.
    pub(super) fn invalidate_hard_linked(&self) {
        let inodes = std::mem::take(&mut *self.linked.0.lock());
        let mut pending = Vec::from_iter((!inodes.is_empty()).then(|| self.root.lock().clone()));
        while let Some(node) = pending.pop() {
            if let Some(folder) = &node.folder {
                pending.extend(folder.children.lock().values().cloned());
            } else if node.stat.as_ref().is_ok_and(|stat| stat.has_one_name && inodes.contains(&stat.inode)) {
                self.invalidate(&node.path);
            }
        }
    }
}
