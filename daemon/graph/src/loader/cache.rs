//! The results that one load leaves for the next.

use std::sync::Arc;

use bstd_base::{Environment, Result};
use dashmap::DashMap;

use super::plugin_memo::PluginMemo;
use crate::Definition;
use crate::definition::{ConfigureContext, Draft};
use crate::graph::keys::KeyMemo;

/// Configured elements, keys and plugin descriptions of one project under one set of settings. Each entry is checked
/// against what it was made from before it is used, and replaced under the same name.
#[derive(Default)]
pub struct LoaderCache {
    definitions: DashMap<Arc<str>, Arc<Definition>>,
    pub(super) keys: KeyMemo,
    pub(super) plugins: PluginMemo,
}

impl LoaderCache {
    pub(super) fn known(&self, draft: &Draft, environment: &Environment) -> Option<Arc<Definition>> {
        let known = self.definitions.get(&draft.full_name)?;
        (known.fingerprint == draft.fingerprint && known.reads.holds(environment)).then(|| known.clone())
    }

    /// Not for a kind that looks at its neighbors, which a draft's fingerprint does not cover.
    pub(super) fn define(&self, draft: Draft, context: ConfigureContext) -> Result<Arc<Definition>> {
        if let Some(known) = self.known(&draft, &context.python.environment) {
            return Ok(known);
        }
        let definition = Arc::new(draft.define(context, true)?);
        self.definitions.insert(definition.full_name.clone(), definition.clone());
        Ok(definition)
    }
}
