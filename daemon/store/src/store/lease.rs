//! Keeps what is in use from expiring.
//!
//! While a [`Lease`] lasts, expiry spares every tree and blob that was looked up since it began, and every
//! blob that was written or reused. Lookups are recorded here. Writes and reuse show in the blob's ctime.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};
use rustc_hash::FxHashMap;

use crate::{Digest, Store};

/// A blob, or a tree with all that is below it, that must be kept.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum GcRoot {
    Blob(Digest),
    Tree(Digest),
}

/// A time on the clock that the kernel stamps files with.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FileTime(i64, i64);

impl FileTime {
    fn now() -> Self {
        let now = nix::time::ClockId::CLOCK_REALTIME_COARSE.now();
        now.map_or(Self(0, 0), |now| Self(now.tv_sec(), now.tv_nsec()))
    }

    pub(super) fn ctime_of(file: &Metadata) -> Self {
        // A file system that keeps whole seconds has rounded the time down.
        Self(file.ctime() + i64::from(file.ctime_nsec() == 0), file.ctime_nsec())
    }
}

/// The active leases of a store, and what was looked up under them.
#[derive(Default)]
pub(super) struct Leases {
    /// Blobs are removed under the write lock, so none goes between being found and being touched.
    active: RwLock<ActiveLeases>,
    /// What was looked up, each with the number of the newest lease at the time.
    used_roots: Mutex<FxHashMap<GcRoot, u64>>,
}

/// The start time of each lease that has not ended.
#[derive(Default)]
pub(super) struct ActiveLeases {
    by_number: BTreeMap<u64, FileTime>,
    issued: u64,
}

impl ActiveLeases {
    pub(super) fn oldest(&self) -> Option<FileTime> {
        self.by_number.values().next().copied()
    }

    pub(super) fn newest(&self) -> Option<FileTime> {
        self.by_number.values().next_back().copied()
    }
}

impl Leases {
    /// Takes the shared lock. Expiry removes nothing while it is held.
    pub(super) fn block_removals(&self) -> RwLockReadGuard<'_, ActiveLeases> {
        self.active.read()
    }

    /// Takes the lock for removing blobs, or for starting or ending a lease.
    pub(super) fn lock_exclusive(&self) -> RwLockWriteGuard<'_, ActiveLeases> {
        self.active.write()
    }

    /// Protects `root` for the active leases. Call it before looking at the disk, or expiry could come in
    /// between.
    pub(super) fn record_use(&self, root: GcRoot) {
        self.record_uses([root]);
    }

    pub(super) fn record_uses(&self, roots: impl IntoIterator<Item = GcRoot>) {
        let active = self.block_removals();
        if !active.by_number.is_empty() {
            self.used_roots.lock().extend(roots.into_iter().map(|root| (root, active.issued)));
        }
    }

    pub(super) fn used_roots(&self) -> Vec<GcRoot> {
        self.used_roots.lock().keys().copied().collect()
    }
}

/// Protects what the store is asked for from expiry, until it is ended or dropped.
pub struct Lease {
    leases: Arc<Leases>,
    number: u64,
}

impl Store {
    pub fn lease(&self) -> Lease {
        let mut active = self.leases.lock_exclusive();
        active.issued += 1;
        let number = active.issued;
        active.by_number.insert(number, FileTime::now());
        Lease { leases: self.leases.clone(), number }
    }
}

impl Lease {
    pub fn end(&self) {
        let mut active = self.leases.lock_exclusive();
        let was_oldest = active.by_number.keys().next() == Some(&self.number);
        active.by_number.remove(&self.number);
        if was_oldest {
            let oldest = active.by_number.keys().next().copied().unwrap_or(u64::MAX);
            self.leases.used_roots.lock().retain(|_, number| *number >= oldest);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.end();
    }
}
