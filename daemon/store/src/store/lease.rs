//! Keeping what is in use from expiring.
//!
//! While a lease lasts, expiry spares every tree and blob that was looked up, and every blob that
//! was written or reused, since it began. The first are noted here; the others show by their ctime.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};
use rustc_hash::FxHashMap;

use crate::{Digest, Store};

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

#[derive(Default)]
pub(super) struct Leases {
    /// Blobs are removed under the write lock, so none goes between being found and being marked.
    active: RwLock<ActiveLeases>,
    /// Each with the number of the newest lease at the time.
    used_roots: Mutex<FxHashMap<GcRoot, u64>>,
}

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
    pub(super) fn block_removals(&self) -> RwLockReadGuard<'_, ActiveLeases> {
        self.active.read()
    }

    pub(super) fn lock_exclusive(&self) -> RwLockWriteGuard<'_, ActiveLeases> {
        self.active.write()
    }

    /// Must come before the look at the disk.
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

/// Ends when it is dropped.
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
