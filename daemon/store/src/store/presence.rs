//! Caches which trees and blobs are in the CAS, so that their files need not be checked again.
//!
//! inotify watches the folders of the CAS. After any removal or change, [`Store::refresh`] drops the whole
//! cache.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use nix::errno::Errno;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashSet;

use super::lease::GcRoot;
use crate::file_system::file_id;
use crate::{Digest, MAX_DEPTH, Store, supports_inotify};

/// The cache is dropped when it holds more digests than this.
const MAX_ENTRIES: usize = 1 << 20;

/// Holds the current [`PresentSet`], if there is one.
pub(super) struct PresenceCache {
    objects: PathBuf,
    present: Mutex<Option<Arc<PresentSet>>>,
}

/// The complete trees and the blobs that were found since the last removal, and the watches that cover them.
struct PresentSet {
    inotify: Inotify,
    /// The file id of `cas/objects`. It is compared too, because watches follow a folder that is moved with a
    /// parent.
    objects: (u64, u64),
    watched: [AtomicBool; 256],
    found: RwLock<FxHashSet<GcRoot>>,
    /// How often `found` was cleared. A check that began before then adds nothing to it.
    clearings: AtomicU64,
}

impl PresenceCache {
    pub(super) fn new(objects: PathBuf) -> Self {
        Self { objects, present: Mutex::default() }
    }

    pub(super) fn refresh(&self) {
        let stale = self.present.lock().take_if(|present| {
            !matches!(present.inotify.read_events(), Err(Errno::EAGAIN))
                || file_id(&self.objects) != Some(present.objects)
                || present.found.read().len() > MAX_ENTRIES
        });
        // Closing an inotify instance takes milliseconds, so it is not done under the lock.
        drop(stale);
    }

    /// Forgets what was found, after this process has removed a blob.
    pub(super) fn clear(&self) {
        if let Some(present) = &*self.present.lock() {
            let mut found = present.found.write();
            present.clearings.fetch_add(1, Ordering::SeqCst);
            *found = FxHashSet::default();
        }
    }

    fn is_known_complete(&self, tree: &Digest) -> bool {
        self.present.lock().as_ref().is_some_and(|present| present.contains(GcRoot::Tree(*tree)))
    }

    /// The current set, made if need be. `None` if inotify cannot be used.
    fn present(&self) -> Option<Arc<PresentSet>> {
        let mut present = self.present.lock();
        if present.is_none() {
            *present = PresentSet::new(&self.objects).map(Arc::new);
        }
        present.clone()
    }
}

impl PresentSet {
    fn new(objects: &Path) -> Option<Self> {
        if !supports_inotify(objects).ok()? {
            return None;
        }
        Some(Self {
            objects: file_id(objects)?,
            inotify: Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC).ok()?,
            watched: [const { AtomicBool::new(false) }; 256],
            found: RwLock::default(),
            clearings: AtomicU64::new(0),
        })
    }

    fn contains(&self, found: GcRoot) -> bool {
        self.found.read().contains(&found)
    }

    /// Watches the folder of a blob. Additions are left out: they make nothing untrue.
    fn watch(&self, objects: &Path, blob: &Digest) -> bool {
        let watched = &self.watched[usize::from(blob.shard())];
        let removals = AddWatchFlags::IN_DELETE
            | AddWatchFlags::IN_MOVED_FROM
            | AddWatchFlags::IN_MODIFY
            | AddWatchFlags::IN_DELETE_SELF
            | AddWatchFlags::IN_MOVE_SELF;
        if !watched.load(Ordering::Acquire) {
            if self.inotify.add_watch(&objects.join(format!("{:02x}", blob.shard())), removals).is_err() {
                return false;
            }
            watched.store(true, Ordering::Release);
        }
        true
    }
}

/// One check on the disk. Its findings are cached if every folder that it read was being watched.
struct PresenceCheck<'a> {
    store: &'a Store,
    present: Option<Arc<PresentSet>>,
    clearings: u64,
    all_watched: Cell<bool>,
}

impl<'a> PresenceCheck<'a> {
    fn new(store: &'a Store) -> Self {
        let present = store.presence.present();
        let clearings = present.as_ref().map_or(0, |it| it.clearings.load(Ordering::SeqCst));
        Self { store, present, clearings, all_watched: Cell::new(true) }
    }

    fn contains(&self, found: GcRoot) -> bool {
        self.present.as_ref().is_some_and(|present| present.contains(found))
    }

    fn has_blob(&self, blob: &Digest) -> bool {
        // Watch first and look second, so that no loss falls in between.
        if !self.present.as_ref().is_some_and(|present| present.watch(&self.store.objects, blob)) {
            self.all_watched.set(false);
        }
        let is_there = self.store.has_blob(blob);
        if !is_there {
            self.store.discard_if_damaged(blob);
        }
        is_there
    }

    /// The subdirectories of a directory, if it and its files are there.
    fn check_directory(&self, digest: &Digest) -> Option<Vec<Digest>> {
        let listing = self.has_blob(digest).then(|| self.store.read_listing(digest))?.ok()?;
        listing.files().all(|file| self.has_blob(file)).then(|| listing.directories().copied().collect())
    }

    fn remember(self, found: impl IntoIterator<Item = GcRoot>) {
        if let Some(present) = self.present.filter(|_| self.all_watched.get()) {
            let mut known = present.found.write();
            if present.clearings.load(Ordering::SeqCst) == self.clearings {
                known.extend(found);
            }
        }
    }
}

impl Store {
    /// Whether every directory and file of a tree is there with the right size, as of the last
    /// [`Store::refresh`] or later.
    pub fn has_tree(&self, root: &Digest) -> bool {
        self.keep([GcRoot::Tree(*root)]);
        self.presence.is_known_complete(root) || self.is_tree_complete(root)
    }

    /// Like [`Self::has_tree`], but false unless the tree is already known to be complete.
    pub(super) fn reuse_tree(&self, root: &Digest) -> bool {
        self.presence.is_known_complete(root) && self.has_tree(root)
    }

    /// Like [`Self::has_tree`], but does not protect the tree from expiry.
    pub fn is_tree_complete(&self, root: &Digest) -> bool {
        let check = PresenceCheck::new(self);
        let mut seen = FxHashSet::default();
        let mut level = vec![*root];
        for _ in 0..=MAX_DEPTH + 1 {
            level.retain(|digest| !check.contains(GcRoot::Tree(*digest)) && seen.insert(*digest));
            if level.is_empty() {
                check.remember(seen.into_iter().map(GcRoot::Tree));
                return true;
            }
            let below: Option<Vec<_>> = level.iter().map(|digest| check.check_directory(digest)).collect();
            let Some(below) = below else { return false };
            level = below.concat();
        }
        false
    }

    /// Whether all these blobs are there, as of the last [`Store::refresh`] or later.
    pub(super) fn has_blobs(&self, blobs: impl Iterator<Item = Digest>) -> bool {
        let mut unknown: Vec<_> = blobs.collect();
        self.keep(unknown.iter().copied().map(GcRoot::Blob));
        let check = PresenceCheck::new(self);
        unknown.retain(|blob| !check.contains(GcRoot::Blob(*blob)));
        let complete = unknown.iter().all(|blob| check.has_blob(blob));
        if complete && !unknown.is_empty() {
            check.remember(unknown.into_iter().map(GcRoot::Blob));
        }
        complete
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::testing::{corrupt_blob, saved, store};

    #[test]
    fn no_kind_of_loss_outlives_a_refresh() {
        let removals: [fn(&Store, &Digest); 7] = [
            |store, blob| fs::remove_file(store.blob_path(blob)).unwrap(),
            |store, blob| fs::rename(store.blob_path(blob), store.root().join("moved")).unwrap(),
            |store, blob| corrupt_blob(store, blob, ""),
            |store, blob| {
                fs::rename(store.blob_path(blob).parent().unwrap(), store.root().join("x")).unwrap()
            },
            |store, _| fs::rename(store.root().join("cas"), store.root().join("old")).unwrap(),
            |store, _| fs::rename(store.root(), store.root().with_extension("old")).unwrap(),
            |store, _| fs::remove_dir_all(store.root()).unwrap(),
        ];
        for lose in removals {
            let (_folder, store) = store();
            for _ in 0..2 {
                let root = saved(&store, &["a/b/c=deep", "d=top"]).digest();
                assert!(store.has_tree(&root));
                lose(&store, &Digest::of(b"deep"));
                store.refresh();
                assert!(!store.has_tree(&root));
                for leftover in
                    [store.root().join("x"), store.root().join("old"), store.root().with_extension("old")]
                {
                    let _ = fs::remove_dir_all(leftover);
                }
            }
        }
    }

    #[test]
    fn additions_and_touches_keep_the_memo() {
        let (_folder, store) = store();
        let root = saved(&store, &["a/b=c"]).digest();
        assert!(store.has_tree(&root));
        let can_watch = store.presence.is_known_complete(&root);
        for number in 0..600_u32 {
            store.put_bytes(&number.to_le_bytes()).unwrap();
        }
        crate::store::touch::touch(&store.blob_path(&root));
        store.refresh();
        assert_eq!(store.presence.is_known_complete(&root), can_watch);
    }
}
