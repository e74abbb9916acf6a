//! Keeps what is in use from expiring.
//!
//! [`Store::lease`] gives a new handle to the same cache. While its [`Lease`] lasts, expiry spares every tree
//! and blob that was looked up, written or reused through that handle. What other handles use is not its
//! concern, so a lease may last for days.
//!
//! A user records a digest first, and looks at the disk second. Expiry removes a blob only under the lock
//! that recording takes, and only when it has seen all that was recorded. So a blob that was found stays.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Artifact, Digest, Store};

/// A blob, or a tree with all that is below it, that must be kept.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum GcRoot {
    Blob(Digest),
    Tree(Digest),
}

/// A time on the clock that the kernel stamps files with.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FileTime(i64, i64);

impl FileTime {
    pub(super) fn now() -> Self {
        let now = nix::time::ClockId::CLOCK_REALTIME_COARSE.now();
        now.map_or(Self(0, 0), |now| Self(now.tv_sec(), now.tv_nsec()))
    }

    pub(super) fn ctime_of(file: &Metadata) -> Self {
        // A file system that keeps whole seconds has rounded the time down.
        Self(file.ctime() + i64::from(file.ctime_nsec() == 0), file.ctime_nsec())
    }
}

/// The lease that a handle records its uses under.
#[derive(Clone, Copy)]
pub(super) struct LeaseId {
    number: u64,
    /// When it began, or the lease that it was taken from did.
    pub start: FileTime,
}

/// What each active lease of a cache keeps.
#[derive(Default)]
pub(super) struct Leases(Mutex<LeaseTable>);

#[derive(Default)]
struct LeaseTable {
    issued: u64,
    active: FxHashMap<u64, Uses>,
    /// For each [`UseFeed`], the uses that it has not yet taken.
    feeds: FxHashMap<u64, Vec<GcRoot>>,
}

#[derive(Default)]
struct Uses {
    /// The trees that were looked up or saved, and the blobs of artifacts.
    roots: FxHashSet<GcRoot>,
    /// The blobs that were written or reused. Those that matter in the end are below a root.
    blobs: FxHashSet<Digest>,
}

impl Leases {
    /// Returns all that is in use now, and a feed of what comes into use later.
    pub(super) fn follow(&self) -> (Vec<GcRoot>, UseFeed<'_>) {
        let mut table = self.0.lock();
        table.issued += 1;
        let number = table.issued;
        table.feeds.insert(number, Vec::new());
        let mut used = Vec::new();
        for uses in table.active.values() {
            used.extend(&uses.roots);
            used.extend(uses.blobs.iter().copied().map(GcRoot::Blob));
        }
        (used, UseFeed { leases: self, number })
    }
}

/// Tells one expiry of the uses that began after it did.
pub(super) struct UseFeed<'a> {
    leases: &'a Leases,
    number: u64,
}

impl UseFeed<'_> {
    /// Runs `remove` while no use can be recorded, so it must be quick. If there are new uses, returns those
    /// instead.
    pub(super) fn unless_new_uses<T>(&self, remove: impl FnOnce() -> T) -> Result<T, Vec<GcRoot>> {
        let mut table = self.leases.0.lock();
        let new = table.feeds.get_mut(&self.number).map(std::mem::take).unwrap_or_default();
        if new.is_empty() { Ok(remove()) } else { Err(new) }
    }
}

impl Drop for UseFeed<'_> {
    fn drop(&mut self) {
        self.leases.0.lock().feeds.remove(&self.number);
    }
}

/// Protects what its handle is used for from expiry, until it is dropped.
pub struct Lease {
    store: Arc<Store>,
    number: u64,
}

impl Store {
    /// Starts a lease that keeps nothing yet.
    pub fn lease(&self) -> Lease {
        let mut table = self.leases.0.lock();
        table.issued += 1;
        let number = table.issued;
        table.active.insert(number, Uses::default());
        let start = self.lease.map_or_else(FileTime::now, |outer| outer.start);
        let store = Self { shared: self.shared.clone(), lease: Some(LeaseId { number, start }) };
        Lease { store: Arc::new(store), number }
    }

    /// Protects these for the handle's lease. Call it before looking at the disk, or expiry could come in
    /// between.
    pub(super) fn keep(&self, roots: impl IntoIterator<Item = GcRoot>) {
        self.record_uses(roots, |uses, root| uses.roots.insert(root));
    }

    /// Like [`Self::keep`], for a blob that is about to be written or reused.
    pub(super) fn keep_blob(&self, blob: Digest) {
        self.record_uses([GcRoot::Blob(blob)], |uses, _| uses.blobs.insert(blob));
    }

    /// Protects all of an artifact for the handle's lease, its build trees too.
    pub fn keep_artifact(&self, artifact: &Artifact) {
        self.keep(roots_of(artifact));
    }

    fn record_uses(
        &self,
        roots: impl IntoIterator<Item = GcRoot>,
        insert: impl Fn(&mut Uses, GcRoot) -> bool,
    ) {
        let Some(lease) = self.lease else { return };
        let LeaseTable { active, feeds, .. } = &mut *self.leases.0.lock();
        let Some(uses) = active.get_mut(&lease.number) else { return };
        for root in roots.into_iter().filter(|root| insert(uses, *root)) {
            feeds.values_mut().for_each(|feed| feed.push(root));
        }
    }
}

fn roots_of(artifact: &Artifact) -> impl Iterator<Item = GcRoot> {
    let trees = artifact.files.into_iter().chain(artifact.build_trees());
    trees.map(GcRoot::Tree).chain(artifact.required_blobs().map(GcRoot::Blob))
}

impl Lease {
    /// The handle whose uses this lease protects.
    pub fn store(&self) -> &Arc<Store> {
        &self.store
    }

    /// Makes `other` keep the trees and artifacts that this keeps.
    pub fn share_with(&self, other: &Self) {
        let roots = self.store.leases.0.lock().active.get(&self.number).map(|uses| uses.roots.clone());
        other.store.keep(roots.unwrap_or_default());
    }

    /// Lets all that was used so far expire, except for what belongs to these artifacts.
    pub fn release_all_but<'a>(&self, artifacts: impl IntoIterator<Item = &'a Artifact>) {
        let wanted: FxHashSet<_> = artifacts.into_iter().flat_map(roots_of).collect();
        if let Some(uses) = self.store.leases.0.lock().active.get_mut(&self.number) {
            uses.roots.retain(|root| wanted.contains(root));
            uses.blobs = FxHashSet::default();
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let uses = self.store.leases.0.lock().active.remove(&self.number);
        drop(uses);
    }
}
