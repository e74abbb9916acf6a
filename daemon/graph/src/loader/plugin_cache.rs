//! Caches loaded Python plugins between loads. Even when no Python runs, loading one checks each file that
//! Python read for it.

use std::sync::Arc;

use bstd_base::{Collector, Message, Reporter, Result};
use bstd_files::{InputPaths, ReadSet, Reader};
use bstd_plugins::python::{Plugin, PluginLocation, PluginType};
use dashmap::DashMap;

use super::Loader;

/// Loaded plugins, keyed by type, kind and location.
pub(crate) type PluginCache = DashMap<(PluginType, String, PluginLocation), Arc<CachedPlugin>>;

pub(crate) struct CachedPlugin {
    plugin: Result<Arc<Plugin>>,
    input_paths: Arc<InputPaths>,
    reads: ReadSet,
    messages: Vec<Message>,
}

impl Loader<'_> {
    pub(super) fn cached_plugin(
        &self,
        plugin_type: PluginType,
        kind: &str,
        location: PluginLocation,
        input_paths: &mut InputPaths,
    ) -> Result<Arc<Plugin>> {
        let (key, environment) = ((plugin_type, kind.to_owned(), location), &self.settings.environment);
        let known = self.cache.plugins.get(&key).map(|known| known.clone());
        let cached =
            known.filter(|it| it.plugin.is_ok() && it.reads.is_fresh(environment)).unwrap_or_else(|| {
                let (reader, collector) =
                    (Reader::new(self.files, environment), Arc::new(Collector::default()));
                let reporter = Reporter::new(collector.clone());
                let cached = Arc::new(CachedPlugin {
                    plugin: Plugin::load(self.python, &reader, &reporter, plugin_type, kind, &key.2),
                    // Python lists a folder to import from it, but the other names there mean nothing to a plugin.
                    input_paths: reader.take_input_paths().without_names().into(),
                    reads: reader.into_reads(),
                    messages: collector.take(),
                });
                self.cache.plugins.insert(key, cached.clone());
                cached
            });
        input_paths.share(&cached.input_paths);
        self.reader.include(&cached.reads);
        cached.messages.iter().for_each(|message| self.reporter().sink().message(message.clone()));
        cached.plugin.clone()
    }
}
