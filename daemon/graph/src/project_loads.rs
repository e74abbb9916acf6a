//! What is cached between loads of one project with one set of settings.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::Result;
use bstd_files::Files;
use bstd_plugins::Python;
use parking_lot::Mutex;

use crate::Graph;
use crate::loader::{JunctionFetcher, Loader, LoaderCache, ReloadState};
use crate::settings::{LoadSettings, Targets};

const GRAPHS_KEPT: usize = 4;

/// The loads of one project under one set of settings.
#[derive(Default)]
pub struct ProjectLoads {
    cache: LoaderCache,
    /// The last graphs, the most recently used last.
    graphs: Mutex<Vec<CachedGraph>>,
}

#[derive(Clone)]
struct CachedGraph {
    targets: Targets,
    graph: Arc<Graph>,
    /// Taken by whoever first finds the graph stale.
    reload_state: Arc<Mutex<Option<ReloadState>>>,
}

impl ProjectLoads {
    /// Returns the graph for `targets`: the cached one, an update of it, or a new one. `settings` must have
    /// the same fingerprint on every call.
    pub fn load(
        &self,
        files: &Files,
        settings: &LoadSettings,
        targets: &Targets,
        python: &Python,
        fetcher: &dyn JunctionFetcher,
    ) -> Result<Arc<Graph>> {
        let loader = || Loader::new(&self.cache, files, settings, python, fetcher);
        let known = self.graphs.lock().iter().find(|cached| cached.targets == *targets).cloned();
        let cached = match known {
            Some(cached) if cached.graph.is_fresh(files, &settings.environment) => cached,
            stale => {
                let reloaded = stale.and_then(|stale| {
                    let reload_state = stale.reload_state.lock().take()?;
                    loader().reload(&stale.graph, reload_state)
                });
                let (graph, reload_state) = reloaded.map_or_else(|| loader().load(targets), Ok)?;
                let reload_state = Arc::new(Mutex::new(Some(reload_state)));
                CachedGraph { targets: targets.clone(), graph: Arc::new(graph), reload_state }
            }
        };
        let mut graphs = self.graphs.lock();
        let is_full = graphs.len() == GRAPHS_KEPT;
        let replaced = graphs.iter().position(|cached| cached.targets == *targets).or(is_full.then_some(0));
        let replaced = replaced.map(|position| graphs.remove(position));
        graphs.push(cached.clone());
        drop(graphs);
        drop(replaced);
        Ok(cached.graph)
    }

    /// The element folder of the project behind `junction`. It loads no other element.
    pub fn element_folder(
        &self,
        files: &Files,
        settings: &LoadSettings,
        junction: &str,
        python: &Python,
        fetcher: &dyn JunctionFetcher,
    ) -> Result<PathBuf> {
        Loader::new(&self.cache, files, settings, python, fetcher).element_folder(junction)
    }
}
