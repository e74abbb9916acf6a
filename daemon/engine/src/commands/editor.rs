//! Queries from an editor. None of them downloads anything.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Reason, Result};
use bstd_graph::{Definition, JunctionFetcher, Targets};
use bstd_ide::Analysis;

use crate::jobs::sources;
use crate::request::{Pipeline, Request, State};

/// Stages a junction only if its sources are in the cache.
struct CachedJunctionsOnly<'a>(&'a Request);

impl JunctionFetcher for CachedJunctionsOnly<'_> {
    fn check_out(&self, junction: &Arc<Definition>, key: Key, folder: &Path) -> Result<()> {
        if sources::cached(self.0.store(), junction)?.is_some() {
            return self.0.check_out(junction, key, folder);
        }
        let name = &junction.full_name;
        Err(Error::new(
            Domain::Load,
            format!("Junction '{name}' is not fetched, so what lies behind it is not checked"),
        )
        .reason(Reason::JunctionNotFetched)
        .hint(format!("Fetch it: bstc source fetch {name}")))
    }
}

pub fn has_project(request: &Request) -> bool {
    request.project.is_some()
}

/// Runs `query` on the project as it would be if `buffers` were saved.
pub fn analyze<T>(
    request: &Request,
    buffers: BTreeMap<PathBuf, String>,
    query: impl FnOnce(&mut Analysis) -> Result<T>,
) -> Result<T> {
    let (settings, junctions) = (request.load_settings()?, CachedJunctionsOnly(request));
    let project = request.engine.project(&settings)?;
    query(&mut Analysis::new(
        &project.editor_cache,
        &request.engine.files,
        &settings,
        &request.python,
        &junctions,
        buffers,
    )?)
}

/// The key and state of an element as it is saved, which is what a build would use.
pub fn key_and_state(request: &Request, element: &str) -> Result<Option<(Option<Key>, State)>> {
    let (settings, files) = (request.load_settings()?, &request.engine.files);
    let targets = Targets { patterns: vec![element.to_owned()], ..Targets::default() };
    let graph = request.engine.project(&settings)?.loads.load(
        files,
        &settings,
        &targets,
        &request.python,
        &CachedJunctionsOnly(request),
    )?;
    let mut pipeline = Pipeline::new(request, graph)?;
    pipeline.select_and_query(Some(bstd_graph::Scope::All))?;
    pipeline.targets.first().map(|id| Ok((pipeline.key(*id), pipeline.state(*id)?))).transpose()
}
