//! `build --verify`.

use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::ElementId;
use bstd_store::{Artifact, Change, RefNamespace};

use super::build::{Build, prepare, run};
use crate::cache::artifact_name;
use crate::request::{BuildMode, Pipeline, Request};

pub struct Verified {
    pub element: Arc<str>,
    /// Of the artifact that was checked.
    pub namespace: RefNamespace,
    /// From that artifact to the clean build.
    pub changes: Vec<Change>,
}

/// A target that has no artifact is built twice.
pub fn verify(request: &Request, build: Build) -> Result<Vec<Verified>> {
    let build = Build { selection: None, ..build };
    let (mut first, mut goal) = request
        .retry_if_sources_change(|| prepare(request.pipeline(build.targets)?, build, BuildMode::Normal))?;
    let (graph, targets) = (first.graph.clone(), first.targets.clone());
    let subjects =
        |pipeline: &Pipeline| targets.iter().map(|id| subject(pipeline, *id)).collect::<Result<Vec<_>>>();
    if subjects(&first)?.iter().any(Option::is_none) {
        first = run(first, &goal)?;
    }
    let subjects = subjects(&first)?;

    let mut clean = Pipeline::new(request, graph.clone())?;
    (clean.targets, clean.incremental) = (targets.clone(), false);
    (clean, goal) = prepare(clean, build, BuildMode::Clean)?;
    let clean = run(clean, &goal)?;
    let compare = |(id, subject): (&ElementId, Option<Arc<Artifact>>)| {
        let subject = subject.unwrap_or_default();
        let files =
            |artifact: &Artifact| request.cache.tree(artifact.files).map(|tree| tree.as_captured(false));
        let changes = files(&subject)?.changes_to(&files(clean.target(*id).cached()?)?);
        Ok(Verified {
            element: graph[*id].definition.full_name.clone(),
            namespace: subject.namespace,
            changes,
        })
    };
    targets.iter().zip(subjects).map(compare).collect()
}

/// The artifact to check: a marked one if there is one, being the more doubtful.
fn subject(pipeline: &Pipeline, id: ElementId) -> Result<Option<Arc<Artifact>>> {
    let element = &pipeline.graph[id];
    let name = element.keys.strict.map(|key| artifact_name(&element.definition, key));
    let marked = name
        .map(|name| pipeline.request.store().artifact_in(RefNamespace::Incremental, &name))
        .transpose()?;
    let candidates = marked.flatten().map(Arc::new).into_iter().chain(pipeline.artifact(id).cloned());
    Ok(candidates.into_iter().find(|artifact| artifact.success))
}
