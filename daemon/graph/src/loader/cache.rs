//! The results that one load leaves for the next.

use std::sync::Arc;

use bstd_base::{Environment, Result};
use dashmap::DashMap;

use super::plugin_cache::PluginCache;
use crate::Definition;
use crate::definition::{ConfigureContext, DefinitionFailure, ElementSpec};
use crate::graph::keys::KeyCache;

/// The definitions, keys and plugin descriptions of one project under one set of settings. Each entry is
/// checked against its inputs before it is used, and replaced under the same name.
#[derive(Default)]
pub struct LoaderCache {
    definitions: DashMap<Arc<str>, Arc<Definition>>,
    pub(super) keys: KeyCache,
    pub(super) plugins: PluginCache,
}

impl LoaderCache {
    pub(super) fn get_fresh(&self, spec: &ElementSpec, environment: &Environment) -> Option<Arc<Definition>> {
        let known = self.definitions.get(&spec.full_name)?;
        (known.fingerprint == spec.fingerprint && known.reads.is_fresh(environment)).then(|| known.clone())
    }

    /// Returns the cached definition, or configures and caches it. Not for a kind that inspects its
    /// dependencies, which a spec's fingerprint does not cover.
    pub(super) fn define(
        &self,
        spec: ElementSpec,
        context: ConfigureContext,
    ) -> Result<Arc<Definition>, DefinitionFailure> {
        if let Some(known) = self.get_fresh(&spec, &context.python.environment) {
            return Ok(known);
        }
        let definition = Arc::new(spec.define(context, true)?);
        self.definitions.insert(definition.full_name.clone(), definition.clone());
        Ok(definition)
    }
}
