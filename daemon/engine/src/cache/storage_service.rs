//! `cache.storage-service`: a server that holds the blobs which the local refs name.
//!
//! Builds and shells download only the directories of the artifacts that they stage. A file follows when it
//! is read.

use std::sync::Arc;

use bstd_base::Result;
use bstd_executor::FetchBlobs;
use bstd_remote::{Content, RemoteError, Server};
use bstd_store::{Artifact, ArtifactName, Digest, RefNamespace, StoreError, Tree};

use super::remote_call::{RemoteCall, blob_fetcher, remote_error};
use super::{CacheAccess, artifact_content, has_build_trees, tree_content};

/// How much of an artifact is downloaded from the storage service.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Download {
    Whole,
    /// Its directories, metadata and logs, without the contents of its files.
    Directories,
    /// The same, and from an artifact server too, which leaves a `PartialArtifact`.
    Partial,
}

fn configured_server(access: CacheAccess) -> Option<Arc<Server>> {
    access.config.storage_service.as_ref().map(|spec| access.cache.servers.get(&spec.endpoint))
}

fn upload(access: CacheAccess, content: impl FnOnce() -> Result<Content>) -> Result<()> {
    let Some(server) = configured_server(access) else { return Ok(()) };
    let uploaded = server.upload(&RemoteCall::new(access), &content()?);
    uploaded
        .map(drop)
        .map_err(|cause| remote_error(cause).context(format!("Could not store in {}", server.url())))
}

/// Downloads `content`, which gives `None` if there is no ref. Returns whether the service had all of it.
fn download_content(access: CacheAccess, content: impl FnOnce() -> Result<Option<Content>>) -> Result<bool> {
    let Some(server) = configured_server(access) else { return Ok(false) };
    content()?.map_or(Ok(false), |content| was_found(server.download(&RemoteCall::new(access), &content)))
}

fn was_found<T>(download: Result<T, RemoteError>) -> Result<bool> {
    match download {
        Err(RemoteError::Missing(_)) => Ok(false),
        outcome => outcome.map(|_| true).map_err(remote_error),
    }
}

pub(crate) fn upload_artifact(access: CacheAccess, artifact: &Artifact) -> Result<()> {
    let content = || Ok(artifact_content(artifact, has_build_trees(&access.cache.store, artifact)));
    if artifact.namespace == RefNamespace::Clean { upload(access, content) } else { Ok(()) }
}

pub(crate) fn download_artifact(
    access: CacheAccess,
    name: &ArtifactName,
    download: Download,
) -> Result<Option<Artifact>> {
    let config = access.config;
    let Some(artifact) = access.cache.store.read_artifact(RefNamespace::Clean, name)? else {
        return Ok(None);
    };
    let mut content = artifact_content(&artifact, config.pull_build_trees);
    let downloaded = match (download, artifact.files, configured_server(access)) {
        (Download::Directories | Download::Partial, Some(files), Some(server)) => {
            content.trees.retain(|tree| *tree != files);
            download_content(access, || Ok(Some(content)))?
                && was_found(server.download_directories(&RemoteCall::new(access), files))?
                && has_absent_files(access, &server, files)?
        }
        _ => download_content(access, || Ok(Some(content)))?,
    };
    Ok(downloaded.then_some(artifact))
}

/// Whether the server has every file of a tree that the local CAS lacks.
fn has_absent_files(access: CacheAccess, server: &Server, tree: Digest) -> Result<bool> {
    let store = &access.cache.store;
    let Ok(tree) = store.load_tree(&tree) else { return Ok(false) };
    let absent: Vec<_> = tree.file_digests().into_iter().filter(|file| !store.has_blob(file)).collect();
    Ok(server.missing(&RemoteCall::new(access), &absent).map_err(remote_error)?.is_empty())
}

/// Whether the storage service has every blob of a new artifact that the local CAS lacks.
pub(crate) fn can_complete(access: CacheAccess, artifact: &Artifact) -> Result<bool> {
    let Some(server) = configured_server(access) else { return Ok(false) };
    for tree in artifact.files.into_iter().chain(artifact.build_trees()) {
        if !has_absent_files(access, &server, tree)? {
            return Ok(false);
        }
    }
    Ok(artifact.required_blobs().all(|blob| access.cache.store.has_blob(&blob)))
}

/// Returns a function that downloads the blobs which are not local. `None` without a storage service.
pub(crate) fn fetcher(access: CacheAccess) -> Option<FetchBlobs> {
    let server = configured_server(access)?;
    let context = format!("Could not fetch from {}", server.url());
    Some(blob_fetcher(access, context, move |transfer, content| server.download(transfer, content).map(drop)))
}

pub(crate) fn fetch_files(access: CacheAccess, tree: &Tree) -> Result<()> {
    let Some(fetch) = fetcher(access) else { return Ok(()) };
    let fetched = fetch(&Vec::from_iter(tree.file_digests()));
    access.cancel.check().and(fetched.map_err(Into::into))
}

/// Runs `upload`. If it needs a file that is not local, downloads all of `root` and runs it again.
pub(crate) fn upload_or_fetch_first<T>(
    access: CacheAccess,
    root: Digest,
    upload: impl Fn() -> Result<T, RemoteError>,
) -> Result<Result<T, RemoteError>> {
    Ok(match upload() {
        Err(RemoteError::Store(StoreError::Missing(_)))
            if download_content(access, || Ok(Some(tree_content(root))))? =>
        {
            upload()
        }
        outcome => outcome,
    })
}

/// Downloads what the local CAS lacks of an artifact that is about to be pushed.
pub(crate) fn download_files(access: CacheAccess, artifact: &Artifact) -> Result<()> {
    download_content(access, || Ok(artifact.files.map(tree_content))).map(drop)
}

pub(crate) fn upload_sources(access: CacheAccess, key: &str) -> Result<()> {
    upload(access, || Ok(access.cache.store.element_sources(key)?.map(tree_content).unwrap_or_default()))
}

pub(crate) fn download_sources(access: CacheAccess, key: &str) -> Result<bool> {
    download_content(access, || Ok(access.cache.store.read_element_sources(key)?.map(tree_content)))
}

fn local_ref(access: CacheAccess, name: &ArtifactName) -> Option<Artifact> {
    access.config.storage_service.as_ref()?;
    access.cache.store.read_artifact(RefNamespace::Clean, name).ok()?
}

/// Whether there is a storage service, and a local ref whose blobs it may hold. Contacts no server.
pub(crate) fn may_have(access: CacheAccess, name: &ArtifactName) -> bool {
    local_ref(access, name).is_some()
}

/// Finds an artifact whose ref is local, and whose metadata and root directory are on the storage service.
pub(crate) fn find(access: CacheAccess, name: &ArtifactName) -> Result<Option<Artifact>> {
    let (Some(artifact), Some(server)) = (local_ref(access, name), configured_server(access)) else {
        return Ok(None);
    };
    let blobs: Vec<_> = artifact.required_blobs().chain(artifact.files).collect();
    let call = RemoteCall::new(access);
    Ok(server.missing(&call, &blobs).map_err(remote_error)?.is_empty().then_some(artifact))
}
