//! The caches of editor calls. They are separate from those of commands, which must never see unsaved text.

use std::path::Path;
use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::partial::LoaderCache;
use bstd_plugins::PluginCallCache;
use bstd_store::Store;
use parking_lot::Mutex;

/// Each keystroke can add results, so they are all dropped after this many calls.
const MAX_CALLS: usize = 1000;

pub(crate) struct EditorCache {
    pub loader: LoaderCache,
    pub results: Arc<PluginCallCache>,
    /// The temporary folder that `results` writes to.
    _folder: tempfile::TempDir,
}

/// One project's [`EditorCache`], with the number of calls that it has served.
#[derive(Default)]
pub struct EditorCacheSlot(Mutex<Option<(Arc<EditorCache>, usize)>>);

impl EditorCacheSlot {
    pub(crate) fn for_call(&self, store: &Store) -> Result<Arc<EditorCache>> {
        let mut slot = self.0.lock();
        if let Some((cache, calls)) = slot.as_mut().filter(|(_, calls)| *calls < MAX_CALLS) {
            *calls += 1;
            return Ok(cache.clone());
        }
        let folder = store.scratch()?;
        let results = Arc::new(PluginCallCache::new(Store::open(folder.path())?, Path::new("")));
        let cache = Arc::new(EditorCache { loader: LoaderCache::default(), results, _folder: folder });
        *slot = Some((cache.clone(), 1));
        Ok(cache)
    }
}
