//! Telling whether a change matters, and to which jobs.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Error, Key};
use rustc_hash::FxHashMap;

use super::reloader::LoadedTargets;
use crate::event::{JobId, JobKind};

/// All that a round's result depends on. A load with the same inputs as the last needs no round.
#[derive(PartialEq)]
pub(super) enum RoundInputs {
    Loaded(Arc<RoundKeys>),
    LoadFailed(String),
}

#[derive(PartialEq)]
pub(super) struct RoundKeys {
    cache: PathBuf,
    strict: Option<bool>,
    targets: Vec<Arc<str>>,
    elements: FxHashMap<Arc<str>, ElementKeys>,
}

#[derive(PartialEq)]
struct ElementKeys {
    sources: Option<Key>,
    strict: Option<Key>,
    /// The runtime dependencies. No key covers them, but they decide what is built and staged.
    runtime: Vec<Arc<str>>,
}

impl RoundInputs {
    pub fn of(loaded: Result<&LoadedTargets, &Error>) -> Self {
        match loaded {
            Ok(loaded) => Self::Loaded(Arc::new(RoundKeys::of(loaded))),
            Err(error) => {
                let place = error.location.as_ref().map(|at| (at.to_string(), at.line_text()));
                Self::LoadFailed(format!("{:?}", (&error.message, &error.detail, place)))
            }
        }
    }
}

impl RoundKeys {
    fn of(LoadedTargets { request, graph, .. }: &LoadedTargets) -> Self {
        let name = |id: &_| graph[*id].definition.full_name.clone();
        let keys = |id| ElementKeys {
            sources: graph[id].definition.sources_key,
            strict: graph[id].keys.strict,
            runtime: graph[id].runtime.iter().map(name).collect(),
        };
        Self {
            cache: request.store().root().to_owned(),
            strict: request.is_strict(graph).ok(),
            targets: graph.targets.iter().map(name).collect(),
            elements: graph.ids().map(|id| (name(&id), keys(id))).collect(),
        }
    }

    /// Whether a job that was started for `earlier` is useless to this round.
    pub fn outdates(&self, earlier: &Self, job: &JobId) -> bool {
        let key = |round: &Self| {
            let keys = round.elements.get(&job.element.name)?;
            if job.kind == JobKind::Fetch { keys.sources } else { keys.strict }
        };
        self.cache != earlier.cache || key(self) != key(earlier)
    }
}
