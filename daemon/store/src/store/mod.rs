//! [`Store`], one cache folder. Each module here adds methods to it, and some hold a part of its state.
//!
//! - Content: `blobs`, `incoming` and `trees` read and write the CAS. `capture` fills it from a folder, and
//!   `checkout` and `export` write a tree out.
//! - Names: `refs` for artifacts and sources, `records` for bstd's own JSON files.
//! - Caches in memory: `presence` (which trees are complete), `ref_cache` (what refs say), `verified` (which
//!   blobs have been hashed) and `trees` (loaded directories).
//! - Expiry: `touch` records use on disk, `lease` protects what is in use, `inventory` lists the cache, and
//!   `expiry` removes from it. `check` looks for damage.
//! - Crashes and upgrades: `temporary`, `folder_lock`, `durability` and `private_folder`.
//!
//! [`Store::put_bytes`] hashes the data. If the blob exists, it is touched. If not, it is written in this
//! process's temporary folder, renamed into the CAS, and listed as unsynced. The next ref that is written
//! first syncs all such blobs.
//!
//! Invariants:
//! - Blobs and refs appear by a rename, so nobody sees half of one.
//! - The blobs that this process stored reach the disk before a ref that it writes later.
//! - Expiry in this process removes nothing that was used through the handle of an active [`Lease`].

mod blobs;
mod capture;
mod check;
mod checkout;
mod durability;
mod expiry;
mod export;
mod folder_lock;
mod guarded_scratch;
mod incoming;
mod inventory;
mod lease;
mod presence;
mod private_folder;
mod records;
mod ref_cache;
mod refs;
mod temporary;
mod touch;
mod trees;
mod verified;

pub use capture::CaptureOptions;
pub use check::CheckReport;
pub use checkout::CheckoutOptions;
pub use expiry::{ExpiryGroup, ExpiryPlan};
pub use guarded_scratch::GuardedScratch;
pub use incoming::IncomingBlob;
pub use inventory::{DiskSpace, RefTarget};
pub use lease::{GcRoot, Lease};
pub use ref_cache::CachedRefReader;
pub use refs::{decode_source, encode_source};
pub use temporary::ExternalTempDir;

use std::fmt;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::RwLock;

use crate::error::{At, Result};
use durability::UnsyncedBlobs;
use lease::{LeaseId, Leases};
use presence::PresenceCache;
use private_folder::PrivateFolder;
use ref_cache::RefCache;
use temporary::ProcessFolder;
use touch::RecentlyTouched;
use trees::TreeCache;
use verified::VerifiedBlobs;

/// A handle to a cache folder, in the layout that BuildStream and buildbox-casd use.
pub struct Store {
    shared: Arc<SharedState>,
    /// `None` for the handle that [`Store::open`] gives, which keeps nothing from expiring.
    lease: Option<LeaseId>,
}

/// What all handles to one cache folder share.
pub struct SharedState {
    root: PathBuf,
    objects: PathBuf,
    private: PrivateFolder,
    process_folder: ProcessFolder,
    presence: PresenceCache,
    ref_cache: RefCache,
    trees: TreeCache,
    verified: VerifiedBlobs,
    unsynced: UnsyncedBlobs,
    touched: RecentlyTouched,
    touched_roots: RecentlyTouched,
    leases: Leases,
    /// Held for writing while expiry checks and removes a ref, and for reading while one is written.
    ref_removal: RwLock<()>,
    bytes_added: AtomicU64,
}

impl Store {
    /// Opens a cache, which need not exist. Nothing is created until something is written.
    pub fn open(cachedir: &Path) -> Result<Arc<Store>> {
        let root = std::path::absolute(cachedir).at(cachedir)?;
        let objects = root.join("cas/objects");
        let shared = SharedState {
            private: PrivateFolder::open(root.join("bstd"))?,
            process_folder: ProcessFolder::new(&root.join("bstd/tmp")),
            presence: PresenceCache::new(objects.clone()),
            ref_cache: RefCache::default(),
            trees: TreeCache::default(),
            verified: VerifiedBlobs::default(),
            unsynced: UnsyncedBlobs::default(),
            touched: RecentlyTouched::default(),
            touched_roots: RecentlyTouched::default(),
            leases: Leases::default(),
            ref_removal: RwLock::default(),
            bytes_added: AtomicU64::new(0),
            objects,
            root,
        };
        Ok(Arc::new(Self { shared: Arc::new(shared), lease: None }))
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// `<cachedir>/bstd`, the folder that BuildStream does not read. It is created if need be.
    pub fn private_dir(&self) -> Result<PathBuf> {
        self.private.create()
    }

    /// Drops cached knowledge of blobs if another process has removed any. Call it at the start of each
    /// request.
    pub fn refresh(&self) {
        self.presence.refresh();
    }
}

impl Deref for Store {
    type Target = SharedState;

    fn deref(&self) -> &SharedState {
        &self.shared
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.root).finish()
    }
}
