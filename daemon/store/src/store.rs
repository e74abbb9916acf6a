use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::durability::Unsynced;
use crate::error::{At, Result};
use crate::lease::Leases;
use crate::presence::Presence;
use crate::private::PrivateFolder;
use crate::recent_refs::RefWatch;
use crate::temporary::OwnFolder;
use crate::touch::Touched;
use crate::trees::TreeCache;
use crate::verified::Verified;

/// A cache folder, in the layout that BuildStream and buildbox-casd use.
pub struct Store {
    root: PathBuf,
    pub(crate) objects: PathBuf,
    pub(crate) private: PrivateFolder,
    pub(crate) own: OwnFolder,
    pub(crate) presence: Presence,
    pub(crate) ref_watch: RefWatch,
    pub(crate) trees: TreeCache,
    pub(crate) verified: Verified,
    pub(crate) unsynced: Unsynced,
    pub(crate) touched: Touched,
    pub(crate) touched_roots: Touched,
    pub(crate) leases: Arc<Leases>,
    pub(crate) bytes_added: AtomicU64,
}

impl Store {
    /// Opens a cache, which need not exist. Nothing is created until something is written.
    pub fn open(cachedir: &Path) -> Result<Arc<Store>> {
        let root = std::path::absolute(cachedir).at(cachedir)?;
        let objects = root.join("cas/objects");
        Ok(Arc::new(Self {
            private: PrivateFolder::open(root.join("bstd"))?,
            own: OwnFolder::new(&root.join("bstd/tmp")),
            presence: Presence::new(objects.clone()),
            ref_watch: RefWatch::default(),
            trees: TreeCache::default(),
            verified: Verified::default(),
            unsynced: Unsynced::default(),
            touched: Touched::default(),
            touched_roots: Touched::default(),
            leases: Arc::default(),
            bytes_added: AtomicU64::new(0),
            objects,
            root,
        }))
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The folder for what is bstd's alone, created if need be.
    pub fn private_dir(&self) -> Result<PathBuf> {
        self.private.create()
    }

    /// Takes note of what other processes have removed. Call it at the start of each request.
    pub fn refresh(&self) {
        self.presence.refresh();
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.root).finish()
    }
}
