//! Records use by updating mtimes. BuildStream expires the blobs and refs with the oldest ones.

use std::collections::HashSet;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::fcntl::AT_FDCWD;
use nix::sys::stat::{UtimensatFlags, utimensat};
use nix::sys::time::TimeSpec;
use parking_lot::Mutex;

use super::lease::{FileTime, GcRoot};
use crate::{Digest, Store};

/// A blob that was touched this recently is not touched again.
const RECENT: Duration = Duration::from_secs(3600);

/// The directories that were touched in the current period of [`RECENT`].
#[derive(Default)]
pub(super) struct RecentlyTouched(Mutex<Option<(Instant, HashSet<Digest>)>>);

impl RecentlyTouched {
    fn insert(&self, directory: Digest) -> bool {
        let mut period = self.0.lock();
        period.take_if(|(start, _)| start.elapsed() > RECENT);
        period.get_or_insert_with(|| (Instant::now(), HashSet::new())).1.insert(directory)
    }
}

impl Store {
    /// Touches only a tree's root, which is enough to make its refs count as recently used.
    pub fn touch_root(&self, root: &Digest) {
        if self.touched_roots.insert(*root) {
            touch(&self.blob_path(root));
        }
    }

    /// Touches the blobs of a tree, as far as they exist.
    pub fn touch_tree(&self, root: &Digest) {
        self.keep([GcRoot::Tree(*root)]);
        touch(&self.blob_path(root));
        let mut pending = vec![*root];
        while let Some(digest) = pending.pop() {
            if self.touched.insert(digest)
                && let Ok(listing) = self.read_listing(&digest)
            {
                for blob in listing.files().chain([&digest]) {
                    self.touch_blob(blob);
                }
                pending.extend(listing.directories());
            }
        }
    }

    /// Whether a blob is there. If so, it counts as recently used, and stays while the lease lasts.
    pub fn reuse_blob(&self, digest: &Digest) -> bool {
        self.keep_blob(*digest);
        self.touch_blob(digest)
    }

    /// Marks a blob as recently used. Returns whether it is there.
    fn touch_blob(&self, digest: &Digest) -> bool {
        let Some(metadata) = self.blob_metadata(digest) else { return false };
        let is_old = metadata.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > RECENT));
        if is_old || self.lease.is_some_and(|lease| FileTime::ctime_of(&metadata) < lease.start) {
            touch(&self.blob_path(digest));
        }
        true
    }
}

/// Sets a file's times to now. A failure costs no more than an early expiry. Both times are set because
/// inotify reports a change of the mtime alone as a write.
pub(super) fn touch(path: &Path) {
    let now = TimeSpec::UTIME_NOW;
    let _ = utimensat(AT_FDCWD, path, &now, &now, UtimensatFlags::FollowSymlink);
}
