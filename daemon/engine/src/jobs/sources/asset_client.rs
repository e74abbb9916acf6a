//! Fetches one source from a Remote Asset server, or pushes one to it.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_remote::{Asset, Content, Server};
use bstd_store::{Digest, Store, Tree};
use tempfile::NamedTempFile;

use super::asset_names;
use crate::cache::{RemoteCall, blob_content, remote_error, tree_content};
use crate::scheduler::JobContext;

pub(super) struct AssetClient<'a> {
    pub server: Arc<Server>,
    pub context: &'a JobContext,
    pub call: RemoteCall,
    pub store: &'a Store,
}

impl AssetClient<'_> {
    pub fn is_unreachable(&self) -> bool {
        self.context.unreachable.contains(self.server.url())
    }

    /// Passes on the outcome of a call, and notes whether the server answered.
    pub fn record<T>(&self, outcome: Result<T>) -> Result<T> {
        let (unreachable, url) = (&self.context.unreachable, self.server.url());
        match &outcome {
            Err(error) if error.temporary => unreachable.record_failure(self.context.access(), url, error),
            _ => unreachable.record_answer(url),
        }
        outcome
    }

    pub fn fetch_file(&self, asset: &Asset, sha256: &str, path: &Path) -> Result<()> {
        let found = self.server.fetch_blob(&self.call, asset).map_err(remote_error)?;
        let digest = found.ok_or_else(|| not_found(asset))?.digest;
        if digest.hex() != sha256 {
            return Err(unusable(format!("Its file has sha256sum '{}', not '{sha256}'", digest.hex())));
        }
        self.server.download(&self.call, &blob_content(digest)).map_err(remote_error)?;
        let partial = self.store.scratch_in(path.parent().unwrap_or(path))?;
        copy_verified(self.store.open_blob(&digest)?, digest, partial.path(), path).map_err(|error| {
            Error::new(Domain::Source, format!("Could not write {}: {error}", path.display()))
        })
    }

    pub fn fetch_checkout(&self, asset: &Asset) -> Result<Tree> {
        let found = self.server.fetch_directory(&self.call, asset).map_err(remote_error)?;
        let root = found.ok_or_else(|| not_found(asset))?.digest;
        self.server.download_directories(&self.call, root).map_err(remote_error)?;
        let files = self.store.load_tree(&root)?;
        if !asset_names::is_plain_checkout(&files) {
            return Err(unusable("Its checkout has a repository, submodules or attributes, and may not be what the source stages".into()));
        }
        self.server.download(&self.call, &tree_content(root)).map_err(remote_error)?;
        Ok(asset_names::without_properties(&files))
    }

    pub fn newest_commit(&self, branch: &Asset) -> Result<String> {
        let found = self.server.fetch_directory(&self.call, branch).map_err(remote_error)?;
        asset_names::commit_of(found.ok_or_else(|| not_found(branch))?)
            .ok_or_else(|| unusable("It does not say which commit the branch is at".into()))
    }

    pub fn push_file(&self, asset: &Asset, sha256: &str, path: &Path) -> Result<()> {
        let digest = self.store.put_file(path)?;
        if digest.hex() != sha256 {
            return Err(unusable(format!("{} does not match its ref", path.display())));
        }
        self.server.upload(&self.call, &blob_content(digest)).map_err(remote_error)?;
        self.server.push_blob(&self.call, asset, digest, &Content::default()).map_err(remote_error)
    }

    pub fn push_checkout(&self, asset: &Asset, files: &Tree) -> Result<()> {
        let root = self.store.save_tree(files)?;
        self.server.upload(&self.call, &tree_content(root)).map_err(remote_error)?;
        self.server.push_directory(&self.call, asset, root, &Content::default()).map_err(remote_error)
    }
}

fn not_found(asset: &Asset) -> Error {
    Error::new(Domain::Source, format!("It does not have {}", asset.uris.join(" or ")))
        .reason(Reason::RemoteAssetNotFound)
}

fn unusable(problem: String) -> Error {
    Error::new(Domain::Source, problem).reason(Reason::RemoteAssetUnusable)
}

/// Copies the blob to `path` atomically, after checking its digest.
fn copy_verified(mut blob: fs::File, digest: Digest, scratch: &Path, path: &Path) -> io::Result<()> {
    let mut copy = NamedTempFile::new_in(scratch)?;
    io::copy(&mut blob, copy.as_file_mut())?;
    if Digest::of_file(copy.path())? != digest {
        return Err(io::Error::other(format!("the cache's blob {digest} is corrupt")));
    }
    copy.as_file().set_permissions(Permissions::from_mode(0o644))?;
    copy.persist(path)?;
    Ok(())
}
