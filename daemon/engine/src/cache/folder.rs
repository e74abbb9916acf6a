//! What all users of one cache folder share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::{Key, Result};
use bstd_executor::{Executor, remove_legacy_staging};
use bstd_format::Mapping;
use bstd_plugins::PluginCallCache;

use bstd_store::{Digest, Store};
use dashmap::DashMap;

use super::key_locks::KeyLocks;
use super::lru::LruMap;
use super::quota::QuotaState;

const MAX_PROJECTS: usize = 8;

/// An open cache folder. Requests and jobs reach it through a [`super::Cache`] of their own.
pub(crate) struct CacheFolder {
    /// A handle with no lease, and an executor that uses it. Each `Cache` makes its own from these.
    pub(super) unleased: (Arc<Store>, Executor),
    pub running_integrations: KeyLocks<Key>,
    /// The trees of the partial artifacts whose files are being downloaded.
    pub(super) completing_trees: KeyLocks<Digest>,

    pub quota: QuotaState,
    /// The remembered results of Python plugins, by project folder.
    plugin_results: LruMap<PathBuf, PluginCallCache>,
    /// Parsed public data, by digest. It is cached because every build reads that of all its dependencies.
    pub(super) public_data: DashMap<Digest, Mapping>,
}

impl CacheFolder {
    pub fn open(directory: &Path) -> Result<Self> {
        let store = Store::open(directory)?;
        let to_sweep = store.clone();
        // If the thread cannot start, the first write to the store does the sweep.
        let _ = std::thread::Builder::new().name("sweep".to_owned()).spawn(move || {
            to_sweep.remove_stale_temporaries_once();
            remove_legacy_staging(&to_sweep);
        });
        Ok(Self {
            unleased: (store.clone(), Executor::new(store)),
            running_integrations: KeyLocks::new(),
            completing_trees: KeyLocks::new(),

            quota: QuotaState::default(),
            plugin_results: LruMap::new(MAX_PROJECTS),
            public_data: DashMap::new(),
        })
    }

    pub fn plugin_results(&self, project: &Path) -> Result<Arc<PluginCallCache>> {
        let make = || Ok(PluginCallCache::new(self.unleased.0.clone(), project));
        self.plugin_results.get_or_try_insert(&project.to_owned(), make)
    }
}
