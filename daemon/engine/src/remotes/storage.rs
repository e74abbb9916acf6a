//! `cache.storage-service`: a server that holds the blobs which the local refs name.
//!
//! Builds and shells download only the directories of the artifacts that they stage. A file follows when it is read.

use std::sync::Arc;

use bstd_base::{Cancel, Result};
use bstd_executor::FetchBlobs;
use bstd_graph::config::UserConfig;
use bstd_remote::{Content, RemoteError, Server, Transfer};
use bstd_store::{Artifact, ArtifactName, Digest, Shelf, StoreError, Tree};

use super::artifacts::{content, has_build_trees};
use super::{Link, remote_error, tree};
use crate::Request;
use crate::cache::Cache;
use crate::jobs::JobContext;

/// How much of an artifact is brought from the storage service.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Download {
    Whole,
    /// With its metadata and logs.
    Directories,
}

fn service(cache: &Cache, config: &UserConfig) -> Option<Arc<Server>> {
    config.storage_service.as_ref().map(|spec| cache.servers.get(&spec.endpoint))
}

fn keep(context: &JobContext, content: impl FnOnce() -> Result<Content>) -> Result<()> {
    let Some(server) = service(&context.cache, &context.invocation.config) else { return Ok(()) };
    let uploaded = server.upload(&Link::of_job(context), &content()?);
    uploaded
        .map(drop)
        .map_err(|cause| remote_error(cause).context(format!("Could not store in {}", server.url())))
}

/// Says whether it all came. `content` gives `None` if there is no ref.
fn restore(context: &JobContext, content: impl FnOnce() -> Result<Option<Content>>) -> Result<bool> {
    let Some(server) = service(&context.cache, &context.invocation.config) else { return Ok(false) };
    content()?.map_or(Ok(false), |content| is_present(server.download(&Link::of_job(context), &content)))
}

fn is_present<T>(download: Result<T, RemoteError>) -> Result<bool> {
    match download {
        Err(RemoteError::Missing(_)) => Ok(false),
        outcome => outcome.map(|_| true).map_err(remote_error),
    }
}

pub(crate) fn keep_artifact(context: &JobContext, artifact: &Artifact) -> Result<()> {
    let content = || Ok(content(artifact, has_build_trees(&context.cache.store, artifact)));
    if artifact.shelf == Shelf::Clean { keep(context, content) } else { Ok(()) }
}

pub(super) fn restore_artifact(
    context: &JobContext,
    name: &ArtifactName,
    download: Download,
) -> Result<Option<Artifact>> {
    let config = &context.invocation.config;
    let Some(artifact) = context.cache.store.read_artifact(Shelf::Clean, name)? else { return Ok(None) };
    let mut content = content(&artifact, config.pull_build_trees);
    let restored = match (download, artifact.files, service(&context.cache, config)) {
        (Download::Directories, Some(files), Some(server)) => {
            content.trees.retain(|tree| *tree != files);
            restore(context, || Ok(Some(content)))?
                && is_present(server.download_directories(&Link::of_job(context), files))?
                && has_the_rest(context, &server, files)?
        }
        _ => restore(context, || Ok(Some(content)))?,
    };
    Ok(restored.then_some(artifact))
}

/// Whether the server has every file of a tree that the local CAS lacks.
fn has_the_rest(context: &JobContext, server: &Server, tree: Digest) -> Result<bool> {
    let store = &context.cache.store;
    let Ok(tree) = store.load_tree(&tree) else { return Ok(false) };
    let absent: Vec<_> = tree.file_digests().into_iter().filter(|file| !store.has_blob(file)).collect();
    Ok(server.missing(&Link::of_job(context), &absent).map_err(remote_error)?.is_empty())
}

/// Whether the storage service has all that the local CAS lacks of a new artifact.
pub(crate) fn completes(context: &JobContext, artifact: &Artifact) -> Result<bool> {
    let Some(server) = service(&context.cache, &context.invocation.config) else { return Ok(false) };
    for tree in artifact.files.into_iter().chain(artifact.build_trees()) {
        if !has_the_rest(context, &server, tree)? {
            return Ok(false);
        }
    }
    Ok(artifact.required_blobs().all(|blob| context.cache.store.has_blob(&blob)))
}

/// Downloads those of the given blobs that are not local. `None` without a storage service.
pub(crate) fn fetcher(cache: &Cache, config: &UserConfig, cancel: &Cancel) -> Option<FetchBlobs> {
    let (server, transfer) = (service(cache, config)?, Transfer::new(cache.store.clone()));
    let switch = transfer.clone();
    let registration = cancel.on_cancel(move || switch.cancel());
    Some(Arc::new(move |blobs| {
        let _lives_as_long = &registration;
        match server.download(&transfer, &Content { blobs: blobs.to_vec(), trees: Vec::new() }) {
            Ok(_) => Ok(()),
            Err(RemoteError::Store(cause)) => Err(cause),
            Err(cause) => Err(StoreError::Stream(std::io::Error::other(format!(
                "Could not fetch from {}: {cause}",
                server.url()
            )))),
        }
    }))
}

pub(crate) fn fetch_files(request: &Request, tree: &Tree) -> Result<()> {
    let Some(fetch) = fetcher(&request.cache, request.config(), &request.cancel) else { return Ok(()) };
    let fetched = fetch(&Vec::from_iter(tree.file_digests()));
    request.cancel.check().and(fetched.map_err(Into::into))
}

/// Runs `upload`. If it needs a file that is not local, downloads all of `root` and runs it again.
pub(crate) fn fetching_if_needed<T>(
    context: &JobContext,
    root: Digest,
    upload: impl Fn() -> Result<T, RemoteError>,
) -> Result<Result<T, RemoteError>> {
    Ok(match upload() {
        Err(RemoteError::Store(StoreError::Missing(_))) if restore(context, || Ok(Some(tree(root))))? => {
            upload()
        }
        outcome => outcome,
    })
}

/// Downloads what the local CAS lacks of an artifact that is about to be pushed.
pub(super) fn complete_locally(context: &JobContext, artifact: &Artifact) -> Result<()> {
    restore(context, || Ok(artifact.files.map(tree))).map(drop)
}

pub(super) fn keep_sources(context: &JobContext, key: &str) -> Result<()> {
    keep(context, || Ok(context.cache.store.element_sources(key)?.map(tree).unwrap_or_default()))
}

pub(super) fn restore_sources(context: &JobContext, key: &str) -> Result<bool> {
    restore(context, || Ok(context.cache.store.read_element_sources(key)?.map(tree)))
}

fn named(request: &Request, name: &ArtifactName) -> Option<Artifact> {
    request.config().storage_service.as_ref()?;
    request.store().read_artifact(Shelf::Clean, name).ok()?
}

pub(super) fn may_have(request: &Request, name: &ArtifactName) -> bool {
    named(request, name).is_some()
}

/// An artifact whose ref is here, and whose metadata and top folder are there.
pub(crate) fn find(request: &Request, name: &ArtifactName) -> Result<Option<Artifact>> {
    let (Some(artifact), Some(server)) = (named(request, name), service(&request.cache, request.config()))
    else {
        return Ok(None);
    };
    let blobs: Vec<_> = artifact.required_blobs().chain(artifact.files).collect();
    let link = Link::new(&request.cache, &request.cancel, &request.reporter);
    Ok(server.missing(&link, &blobs).map_err(remote_error)?.is_empty().then_some(artifact))
}
