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
pub(super) enum Root {
    Blob(Digest),
    Tree(Digest),
}

/// A time on the clock that the kernel stamps files with.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Moment(i64, i64);

impl Moment {
    fn now() -> Self {
        let now = nix::time::ClockId::CLOCK_REALTIME_COARSE.now();
        now.map_or(Self(0, 0), |now| Self(now.tv_sec(), now.tv_nsec()))
    }

    pub(super) fn of_change(file: &Metadata) -> Self {
        // A file system that keeps whole seconds has rounded the time down.
        Self(file.ctime() + i64::from(file.ctime_nsec() == 0), file.ctime_nsec())
    }
}

#[derive(Default)]
pub(super) struct Leases {
    /// Blobs are removed under the write lock, so none goes between being found and being marked.
    starts: RwLock<Starts>,
    /// Each with the number of the newest lease at the time.
    noted: Mutex<FxHashMap<Root, u64>>,
}

#[derive(Default)]
pub(super) struct Starts {
    by_number: BTreeMap<u64, Moment>,
    issued: u64,
}

impl Starts {
    pub(super) fn oldest(&self) -> Option<Moment> {
        self.by_number.values().next().copied()
    }

    pub(super) fn newest(&self) -> Option<Moment> {
        self.by_number.values().next_back().copied()
    }
}

impl Leases {
    pub(super) fn group(&self) -> RwLockReadGuard<'_, Starts> {
        self.starts.read()
    }

    pub(super) fn exclude(&self) -> RwLockWriteGuard<'_, Starts> {
        self.starts.write()
    }

    /// Must come before the look at the disk.
    pub(super) fn note(&self, root: Root) {
        self.note_all([root]);
    }

    pub(super) fn note_all(&self, roots: impl IntoIterator<Item = Root>) {
        let starts = self.group();
        if !starts.by_number.is_empty() {
            self.noted.lock().extend(roots.into_iter().map(|root| (root, starts.issued)));
        }
    }

    pub(super) fn noted(&self) -> Vec<Root> {
        self.noted.lock().keys().copied().collect()
    }
}

/// Ends when it is dropped.
pub struct Lease {
    leases: Arc<Leases>,
    number: u64,
}

impl Store {
    pub fn lease(&self) -> Lease {
        let mut starts = self.leases.exclude();
        starts.issued += 1;
        let number = starts.issued;
        starts.by_number.insert(number, Moment::now());
        Lease { leases: self.leases.clone(), number }
    }
}

impl Lease {
    pub fn end(&self) {
        let mut starts = self.leases.exclude();
        let was_oldest = starts.by_number.keys().next() == Some(&self.number);
        starts.by_number.remove(&self.number);
        if was_oldest {
            let oldest = starts.by_number.keys().next().copied().unwrap_or(u64::MAX);
            self.leases.noted.lock().retain(|_, number| *number >= oldest);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.end();
    }
}
