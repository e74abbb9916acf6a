//! The jobs that push an artifact, or the sources of an element.

use std::sync::Arc;

use bstd_base::{Domain, Error, Result};
use bstd_graph::{ElementId, Graph};
use bstd_remote::Content;
use bstd_store::{ArtifactName, Digest, encode_source};

use super::transfer::{
    ARTIFACT, AssetKind, AssetTransfer, PushResult, SOURCE, artifact_log_folder, source_transfer,
    standalone_sources,
};
use super::{sources, traces};
use crate::cache::partial::{self, PartialArtifact};
use crate::cache::{
    RemoteCall, artifact_content, fallback_builds, has_build_trees, storage_service, tree_content,
};
use crate::request::{CacheKind, Direction, Pipeline, Remotes, Request, Target};
use crate::scheduler::{Job, JobContext, Outcome, log_folder};

/// Makes the job that pushes an artifact. `None` if there is no server to push to.
/// `partial` is for an artifact that was pulled without its files.
pub(crate) fn artifact_job(
    request: &Request,
    graph: Option<&Graph>,
    target: Target,
    partial: Option<Arc<PartialArtifact>>,
) -> Result<Option<Job>> {
    let Some(name) = target.names.first().cloned() else { return Ok(None) };
    let remotes = request.remotes(CacheKind::Artifacts, Direction::Push, name.project(), graph)?;
    Ok(remotes.are_usable().then(|| Job {
        log_folder: artifact_log_folder(&name),
        subject: target.subject(),
        shared_as: target.artifact.as_ref().map(|it| format!("{name} {} {}", it.success, remotes.identity())),
        work: Arc::new(move |context| {
            partial.iter().try_for_each(|it| complete_for_push(context, &remotes, it))?;
            push(context, &remotes, &name, &target)
        }),
    }))
}

/// Downloads an artifact's files if a server that it is pushed to lacks any of them.
fn complete_for_push(context: &JobContext, remotes: &Remotes, pulled: &PartialArtifact) -> Result<()> {
    let Some(files) = pulled.artifact.files else { return Ok(()) };
    let (absent, call) =
        (partial::absent_files(&context.cache.store, &files)?, RemoteCall::new(context.access()));
    let mut stores = remotes.stores.iter().filter(|store| !context.unreachable.contains(store.url()));
    if stores.all(|store| store.missing(&call, &absent).is_ok_and(|missing| missing.is_empty())) {
        return Ok(());
    }
    pulled.complete(context.access())
}

fn push(context: &JobContext, remotes: &Remotes, name: &ArtifactName, target: &Target) -> Result<Outcome> {
    let store = &context.cache.store;
    let not_cached =
        |what| Error::new(Domain::Element, format!("Push failed: {what}{} is not cached", target.element));
    let artifact = target.artifact.as_ref().ok_or_else(|| not_cached(""))?;
    if artifact.is_local_only() {
        context.reporter.warn("Not pushing an artifact that a workspace or incremental state went into");
        return Ok(Outcome::Skipped("Push"));
    }
    if !has_build_trees(store, artifact) {
        return Err(not_cached("buildtree of ").hint("Pull it with --pull-buildtrees first."));
    }
    if fallback_builds::contains(store, name, artifact) {
        context
            .reporter
            .warn("Pushing an artifact that was built without FUSE, and may differ from BuildStream's");
    }
    storage_service::download_files(context.access(), artifact)?;
    let mut names =
        [&artifact.strong_key, &artifact.weak_key].map(|key| name.with_key(key).to_string()).to_vec();
    names.dedup();
    let transfer = AssetTransfer::new(context, remotes, ARTIFACT, AssetKind::Blob, &names);
    let pushed = transfer.push(store.put_bytes(&artifact.encode())?, &artifact_content(artifact, true))?;
    if artifact.success {
        traces::push(context, remotes, &target.label, &name.with_key(&artifact.strong_key));
    }
    Ok(outcome(pushed, "Push"))
}

fn outcome(result: PushResult, skip_reason: &'static str) -> Outcome {
    match result {
        PushResult::Unchanged => Outcome::Skipped(skip_reason),
        PushResult::Pushed => Outcome::Done,
        PushResult::Incomplete => Outcome::NotPushed,
    }
}

/// The element's combined sources, if they are cached and may be pushed.
pub(crate) fn shareable_sources(pipeline: &Pipeline, id: ElementId) -> Result<Option<Digest>> {
    let element = &pipeline.graph[id].definition;
    let is_shareable = !element.sources.is_empty() && element.workspace.is_none();
    if is_shareable { sources::cached(pipeline.request.store(), element) } else { Ok(None) }
}

/// Makes the job that pushes an element's sources. `None` if there is nothing to push, or no server.
pub(crate) fn sources_job(pipeline: &Pipeline, id: ElementId) -> Result<Option<Job>> {
    let element = pipeline.graph[id].definition.clone();
    let (Some(files), Some(key)) = (shareable_sources(pipeline, id)?, element.sources_key) else {
        return Ok(None);
    };
    let remotes = pipeline.request.remotes(
        CacheKind::Sources,
        Direction::Push,
        &element.project.name,
        Some(&pipeline.graph),
    )?;
    Ok(remotes.are_usable().then(|| Job {
        log_folder: log_folder(&element),
        subject: pipeline.subject(id),
        shared_as: Some(format!("{key} {}", remotes.identity())),
        work: Arc::new(move |context| {
            let (store, mut pushed) = (&context.cache.store, PushResult::Unchanged);
            for (source, key) in standalone_sources(&element) {
                if let Some(files) = store.source(&source.kind, &key)? {
                    pushed = pushed.max(
                        source_transfer(context, &remotes, source, &key).push(files, &Content::default())?,
                    );
                }
            }
            let transfer = AssetTransfer::new(context, &remotes, SOURCE, AssetKind::Blob, &[key.to_string()]);
            pushed =
                pushed.max(transfer.push(store.put_bytes(&encode_source(files))?, &tree_content(files))?);
            Ok(outcome(pushed, "Src-push"))
        }),
    }))
}
