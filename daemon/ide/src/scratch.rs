//! What editor calls remember, apart from all that commands do.

use std::path::Path;
use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::partial::LoaderCache;
use bstd_plugins::PluginResults;
use bstd_store::Store;
use parking_lot::Mutex;

/// Each keystroke can add results, so they are all dropped after this many calls.
const CALLS_SERVED: usize = 1000;

pub(crate) struct Scratch {
    pub cache: LoaderCache,
    pub results: Arc<PluginResults>,
    /// Where `memory` writes.
    _folder: tempfile::TempDir,
}

#[derive(Default)]
pub struct ScratchSlot(Mutex<Option<(Arc<Scratch>, usize)>>);

impl ScratchSlot {
    pub(crate) fn for_call(&self, store: &Store) -> Result<Arc<Scratch>> {
        let mut slot = self.0.lock();
        if let Some((scratch, calls)) = slot.as_mut().filter(|(_, calls)| *calls < CALLS_SERVED) {
            *calls += 1;
            return Ok(scratch.clone());
        }
        let folder = store.scratch()?;
        let results = Arc::new(PluginResults::new(Store::open(folder.path())?, Path::new("")));
        let scratch = Arc::new(Scratch { cache: LoaderCache::default(), results, _folder: folder });
        *slot = Some((scratch.clone(), 1));
        Ok(scratch)
    }
}
