//! Artifacts that were pulled without the contents of their files, for builds that may be reused.
//!
//! Such an artifact has no ref, so only the request that pulled it knows of it. It gets its refs if it is
//! completed.

use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Result};
use bstd_executor::FetchBlobs;
use bstd_remote::{Content, RemoteError, Server, Transfer};
use bstd_store::{Artifact, ArtifactName, Digest, Store, StoreError};

use super::remote_call::blob_fetcher;
use super::{CacheAccess, RemoteCall, artifact_content, remote_error};

/// An artifact whose metadata, logs and directories are in the cache.
pub(crate) struct PartialArtifact {
    /// Its name under its strong key.
    pub name: ArtifactName,
    pub artifact: Arc<Artifact>,
    /// The servers that may have its files.
    pub stores: Vec<Arc<Server>>,
}

/// The files of a tree that the cache lacks. Its directories must be there.
pub(crate) fn absent_files(store: &Store, tree: &Digest) -> Result<Vec<Digest>, StoreError> {
    if store.has_tree(tree) {
        return Ok(Vec::new());
    }
    Ok(store.load_tree(tree)?.file_digests().into_iter().filter(|file| !store.has_blob(file)).collect())
}

/// Writes the refs of a whole artifact that was pulled as `name`.
pub(crate) fn write_refs(store: &Store, name: &ArtifactName, artifact: &Artifact) -> Result<()> {
    let mut keys = vec![name.key(), &artifact.strong_key, &artifact.weak_key];
    keys.retain(|key| key.parse::<Key>().is_ok());
    keys.dedup();
    Ok(keys.into_iter().try_for_each(|key| store.put_artifact(&name.with_key(key), artifact))?)
}

/// Asks each server in turn for what is still absent of `content`.
fn download(stores: &[Arc<Server>], transfer: &Transfer, content: &Content) -> Result<(), RemoteError> {
    let mut outcome = Ok(());
    for (position, store) in stores.iter().enumerate() {
        outcome = store.download(transfer, content).map(drop);
        match outcome {
            Ok(()) | Err(RemoteError::Cancelled | RemoteError::Store(_)) => break,
            // The blobs may be spread over the servers.
            Err(RemoteError::Missing(_)) if position + 1 < stores.len() => {
                let _ = store.download_available(transfer, content);
            }
            Err(_) => {}
        }
    }
    outcome
}

/// Converts a failure to download `what`. It is never the fault of the element that is being built.
fn download_error(cause: RemoteError, what: &str) -> Error {
    match cause {
        RemoteError::Cancelled | RemoteError::Store(_) => remote_error(cause),
        _ => Error::new(Domain::Remote, format!("Could not download {what}: {cause}"))
            .hint("Run the command again, which builds what no server has."),
    }
}

impl PartialArtifact {
    /// Downloads its files and writes its refs, unless that has been done.
    pub fn complete(&self, access: CacheAccess) -> Result<()> {
        let (store, Some(files)) = (&access.cache.store, self.artifact.files) else { return Ok(()) };
        let _lock = access.cache.completing_trees.lock(files, access.cancel)?;
        if store.artifact(&self.name)?.is_some() {
            return Ok(());
        }
        access.reporter.status(&format!("Downloading the files of {}", self.name));
        download(&self.stores, &RemoteCall::new(access), &artifact_content(&self.artifact, false))
            .map_err(|cause| download_error(cause, &format!("the files of {}", self.name)))?;
        write_refs(store, &self.name, &self.artifact)
    }
}

pub(crate) fn complete_all(access: CacheAccess, artifacts: &[Arc<PartialArtifact>]) -> Result<()> {
    artifacts.iter().try_for_each(|artifact| artifact.complete(access))
}

fn stores_of(artifacts: &[Arc<PartialArtifact>]) -> Vec<Arc<Server>> {
    let mut stores = Vec::new();
    for store in artifacts.iter().flat_map(|artifact| &artifact.stores) {
        if !stores.iter().any(|known| Arc::ptr_eq(known, store)) {
            stores.push(store.clone());
        }
    }
    stores
}

/// Downloads the files that `new` took from these artifacts without reading them.
pub(crate) fn download_into(
    access: CacheAccess,
    artifacts: &[Arc<PartialArtifact>],
    new: &Artifact,
) -> Result<()> {
    if artifacts.is_empty() {
        return Ok(());
    }
    let mut blobs = Vec::new();
    for tree in new.files.into_iter().chain(new.build_trees()) {
        blobs.extend(absent_files(&access.cache.store, &tree)?);
    }
    download(&stores_of(artifacts), &RemoteCall::new(access), &Content { blobs, trees: Vec::new() })
        .map_err(|cause| download_error(cause, "a file of a dependency"))
}

/// Returns a function that downloads single files of these artifacts. `None` if there are none.
pub(crate) fn fetcher(access: CacheAccess, artifacts: &[Arc<PartialArtifact>]) -> Option<FetchBlobs> {
    let stores = Some(stores_of(artifacts)).filter(|stores| !stores.is_empty())?;
    let context = "Could not download a file of a dependency".to_owned();
    Some(blob_fetcher(access, context, move |transfer, content| download(&stores, transfer, content)))
}
