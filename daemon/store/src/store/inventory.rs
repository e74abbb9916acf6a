//! Lists the blobs and refs of a cache, and measures its disk.

use std::fs::{self, Metadata};
use std::path::PathBuf;

use nix::fcntl::posix_fallocate;
use nix::sys::statvfs::statvfs;

use super::lease::GcRoot;
use super::refs::{ELEMENT_SOURCES, SOURCES, decode_source, read_ref};
use crate::error::{At, Result};
use crate::file_system::{list_folder, remove_if_present};
use crate::{ArtifactName, Digest, RefNamespace, Store};

/// The file system that a cache is on, in bytes.
#[derive(Clone, Copy, Debug)]
pub struct DiskSpace {
    pub size: u64,
    pub free: u64,
}

/// What a ref names.
#[derive(Clone, Debug, PartialEq)]
pub enum RefTarget {
    Artifact(RefNamespace, ArtifactName),
    Source,
}

/// One ref file, of an artifact or a source.
pub(super) struct Ref {
    pub target: RefTarget,
    pub path: PathBuf,
    /// `None` if the ref cannot be understood.
    pub contents: Option<RefContents>,
}

/// The trees and blobs that a ref names.
#[derive(Default)]
pub(super) struct RefContents {
    /// An artifact's name by its strong key, which the ref of its weak key does not have.
    pub strong_name: Option<ArtifactName>,
    pub files: Option<Digest>,
    pub blobs: Vec<Digest>,
    /// Build trees and the like, which may be missing from a complete artifact.
    pub optional_trees: Vec<Digest>,
}

impl RefContents {
    pub fn roots(&self) -> impl Iterator<Item = GcRoot> {
        let trees = self.files.iter().chain(&self.optional_trees).copied().map(GcRoot::Tree);
        trees.chain(self.blobs.iter().copied().map(GcRoot::Blob))
    }
}

impl Store {
    pub fn disk(&self) -> Result<DiskSpace> {
        let existing = self.root().ancestors().find(|folder| folder.exists()).unwrap_or(self.root());
        let found = statvfs(existing).at(existing)?;
        let bytes = |blocks: u64| blocks.saturating_mul(found.fragment_size());
        Ok(DiskSpace { size: bytes(found.blocks()), free: bytes(found.blocks_available()) })
    }

    /// Whether the disk is too full for a file of this size. It tries to allocate one, which tests blocks,
    /// inodes and quotas alike.
    pub fn is_too_full_for(&self, bytes: u32) -> bool {
        let attempt = |folder: &_| Ok(posix_fallocate(tempfile::tempfile_in(folder)?, 0, bytes as _)?);
        self.temporary(attempt).is_err_and(|error| error.is_disk_full())
    }

    /// Removes the size that buildbox-casd saved when it last ended, so that it measures the cache again.
    pub(super) fn invalidate_casd_disk_usage(&self) {
        let _ = fs::remove_file(self.root().join("cas/disk_usage"));
    }

    pub fn blob_bytes(&self) -> Result<u64> {
        Ok(self.blobs()?.map(|(digest, _)| digest.size()).sum())
    }

    /// Lists every blob. The size in a digest is the file's, so a truncated blob gets a digest that no ref
    /// names.
    pub(super) fn blobs(&self) -> Result<impl Iterator<Item = (Digest, Metadata)> + use<>> {
        Ok(list_folder(&self.objects)?.into_iter().flat_map(|(shard, folder)| {
            fs::read_dir(folder).into_iter().flatten().flatten().filter_map(move |entry| {
                let file = entry.metadata().ok().filter(Metadata::is_file)?;
                Some((format!("{shard}{}/{}", entry.file_name().to_str()?, file.len()).parse().ok()?, file))
            })
        }))
    }

    pub(super) fn refs(&self) -> Result<Vec<Ref>> {
        let mut refs = Vec::new();
        for namespace in RefNamespace::ALL {
            for name in self.artifact_names(namespace)? {
                let contents = self.read_artifact(namespace, &name)?.map(|artifact| {
                    let subsandboxes = artifact.sandbox.iter().flat_map(|it| it.subsandboxes.iter().copied());
                    let optional_trees = [artifact.buildtree, artifact.buildroot, artifact.sources];
                    RefContents {
                        strong_name: Some(name.with_key(&artifact.strong_key)),
                        files: artifact.files,
                        blobs: artifact.required_blobs().collect(),
                        optional_trees: optional_trees.into_iter().flatten().chain(subsandboxes).collect(),
                    }
                });
                let path = self.artifact_path(namespace, &name)?;
                refs.push(Ref { target: RefTarget::Artifact(namespace, name), path, contents });
            }
        }
        let kinds = list_folder(&self.root().join(SOURCES))?.into_iter().map(|(_, folder)| folder);
        for folder in kinds.chain([self.root().join(ELEMENT_SOURCES)]) {
            for (_, path) in list_folder(&folder)? {
                let Some(bytes) = read_ref(&path)? else { continue };
                let contents = decode_source(&bytes)
                    .map(|files| RefContents { files: Some(files), ..RefContents::default() });
                refs.push(Ref { target: RefTarget::Source, path, contents });
            }
        }
        refs.retain(|it| it.path.exists());
        Ok(refs)
    }

    pub(super) fn is_complete(&self, contents: &RefContents) -> bool {
        contents.blobs.iter().all(|blob| self.has_blob(blob))
            && contents.files.is_none_or(|it| self.is_tree_complete(&it))
    }

    pub(super) fn remove_ref(&self, it: &Ref) -> Result<()> {
        match &it.target {
            RefTarget::Artifact(namespace, name) => self.remove_artifact(*namespace, name).map(drop),
            RefTarget::Source => remove_if_present(&it.path).map(drop),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::store;

    #[test]
    fn new_blobs_make_casd_count_again() {
        let (_folder, store) = store();
        store.put_bytes(b"new").unwrap();
        let disk_usage = store.root().join("cas/disk_usage");
        std::fs::write(&disk_usage, "0").unwrap();
        store.sync_blobs().unwrap();
        assert!(!disk_usage.exists());
    }
}
