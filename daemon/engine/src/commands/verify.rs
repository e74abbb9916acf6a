//! `build --verify`.

use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::ElementId;
use bstd_store::{Artifact, Change, RefNamespace};

use super::build::{BuildArgs, prepare, run};
use crate::cache::artifact_name;
use crate::request::{BuildMode, Pipeline, Request};

/// The result of verifying one element.
pub struct Verified {
    pub element: Arc<str>,
    /// The namespace of the artifact that was checked.
    pub namespace: RefNamespace,
    /// The differences from that artifact to the clean build.
    pub changes: Vec<Change>,
}

/// Builds the targets from scratch, and compares the results with their artifacts. An uncached target is
/// built twice.
pub fn verify(request: &Request, build: BuildArgs) -> Result<Vec<Verified>> {
    let build = BuildArgs { selection: None, ..build };
    let (mut first, mut goal) = request
        .retry_if_sources_change(|| prepare(request.pipeline(build.targets)?, build, BuildMode::Normal))?;
    let (graph, targets) = (first.graph.clone(), first.targets.clone());
    let artifacts_to_verify = |pipeline: &Pipeline| {
        targets.iter().map(|id| artifact_to_verify(pipeline, *id)).collect::<Result<Vec<_>>>()
    };
    if artifacts_to_verify(&first)?.iter().any(Option::is_none) {
        first = run(first, &goal)?;
    }
    let originals = artifacts_to_verify(&first)?;

    let mut clean = Pipeline::new(request, graph.clone())?;
    (clean.targets, clean.incremental) = (targets.clone(), false);
    (clean, goal) = prepare(clean, build, BuildMode::Clean)?;
    let clean = run(clean, &goal)?;
    let compare = |(id, original): (&ElementId, Option<Arc<Artifact>>)| {
        let original = original.unwrap_or_default();
        let files =
            |artifact: &Artifact| request.cache.tree(artifact.files).map(|tree| tree.as_captured(false));
        let changes = files(&original)?.changes_to(&files(clean.target(*id).cached()?)?);
        Ok(Verified {
            element: graph[*id].definition.full_name.clone(),
            namespace: original.namespace,
            changes,
        })
    };
    targets.iter().zip(originals).map(compare).collect()
}

/// The artifact to check. An incremental artifact is preferred, since it is more likely to differ.
fn artifact_to_verify(pipeline: &Pipeline, id: ElementId) -> Result<Option<Arc<Artifact>>> {
    let element = &pipeline.graph[id];
    let name = element.keys.strict.map(|key| artifact_name(&element.definition, key));
    let incremental = name
        .map(|name| pipeline.request.store().artifact_in(RefNamespace::Incremental, &name))
        .transpose()?;
    let candidates = incremental.flatten().map(Arc::new).into_iter().chain(pipeline.artifact(id).cloned());
    Ok(candidates.into_iter().find(|artifact| artifact.success))
}
