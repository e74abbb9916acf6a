//! Refs: the small files that give names to artifacts and source trees.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::error::{At, Result, is_absent};
use crate::file_system::{list_folder, remove_if_present, rename_making_parents};
use crate::proto::{Message, buildstream};
use crate::tree::is_valid_name;
use crate::{Artifact, ArtifactName, Digest, RefNamespace, Store, StoreError, Tree};

pub(super) const SOURCES: &str = "source_protos";
pub(super) const ELEMENT_SOURCES: &str = "elementsources";

impl Store {
    /// A clean artifact whose files, logs and metadata are all there. Its other trees may not be.
    pub fn artifact(&self, name: &ArtifactName) -> Result<Option<Artifact>> {
        self.artifact_in(RefNamespace::Clean, name)
    }

    pub fn artifact_in(&self, namespace: RefNamespace, name: &ArtifactName) -> Result<Option<Artifact>> {
        Ok(self.read_artifact(namespace, name)?.filter(|artifact| self.has_artifact(artifact)))
    }

    pub fn has_artifact(&self, artifact: &Artifact) -> bool {
        self.has_blobs(artifact.required_blobs()) && artifact.files.is_none_or(|files| self.has_tree(&files))
    }

    /// What an artifact's ref says, whether or not its blobs are there.
    pub fn read_artifact(&self, namespace: RefNamespace, name: &ArtifactName) -> Result<Option<Artifact>> {
        let bytes = read_ref(&self.artifact_path(namespace, name)?)?;
        Ok(bytes.and_then(|bytes| Some(Artifact { namespace, ..Artifact::decode(&bytes)? })))
    }

    /// Names an artifact whose blobs and trees have been stored.
    pub fn put_artifact(&self, name: &ArtifactName, artifact: &Artifact) -> Result<()> {
        self.keep_artifact(artifact);
        self.write_ref(&self.artifact_path(artifact.namespace, name)?, &artifact.encode())
    }

    /// Removes a ref and the folders that this leaves empty. Says whether there was one.
    pub fn remove_artifact(&self, namespace: RefNamespace, name: &ArtifactName) -> Result<bool> {
        let path = self.artifact_path(namespace, name)?;
        if !remove_if_present(&path)? {
            return Ok(false);
        }
        let _ = path.ancestors().skip(1).take(2).try_for_each(fs::remove_dir);
        Ok(true)
    }

    /// The names of all refs, complete or not, least recently used first.
    pub fn artifact_names(&self, namespace: RefNamespace) -> Result<Vec<ArtifactName>> {
        let mut found = Vec::new();
        for (project, path) in list_folder(&self.root().join(namespace.folder()))? {
            for (element, path) in list_folder(&path)? {
                for (key, path) in list_folder(&path)? {
                    if let Ok(name) = format!("{project}/{element}/{key}").parse::<ArtifactName>()
                        && let Ok(mtime) = fs::metadata(path).and_then(|file| file.modified())
                    {
                        found.push((mtime, name));
                    }
                }
            }
        }
        found.sort_by_cached_key(|(mtime, name)| (*mtime, name.to_string()));
        Ok(found.into_iter().map(|(_, name)| name).collect())
    }

    /// When an artifact's ref was written. Where files have no birth time, when it was last used.
    pub fn ref_created_at(&self, namespace: RefNamespace, name: &ArtifactName) -> Option<SystemTime> {
        let file = fs::metadata(self.artifact_path(namespace, name).ok()?).ok()?;
        file.created().into_iter().chain(file.modified()).min()
    }

    /// The last written clean ref of the element that `name` is of, complete or not.
    pub fn newest_artifact(&self, name: &ArtifactName) -> Result<Option<Artifact>> {
        let refs =
            list_folder(&self.ref_path(RefNamespace::Clean.folder(), &[name.project(), name.element()])?)?;
        let newest =
            refs.into_iter().max_by_key(|(_, path)| fs::metadata(path).and_then(|file| file.modified()).ok());
        newest.map_or(Ok(None), |(key, _)| self.read_artifact(RefNamespace::Clean, &name.with_key(&key)))
    }

    /// The tree of one source, if all of it is there.
    pub fn source(&self, kind: &str, key: &str) -> Result<Option<Digest>> {
        self.read_source_ref(&self.ref_path(SOURCES, &[kind, key])?)
    }

    pub fn put_source(&self, kind: &str, key: &str, tree: &Tree) -> Result<()> {
        self.write_source_ref(&self.ref_path(SOURCES, &[kind, key])?, tree)
    }

    /// The tree of all of an element's sources staged together, if all of it is there.
    pub fn element_sources(&self, key: &str) -> Result<Option<Digest>> {
        self.read_source_ref(&self.ref_path(ELEMENT_SOURCES, &[key])?)
    }

    /// What the ref says, whether or not the tree is there.
    pub fn read_element_sources(&self, key: &str) -> Result<Option<Digest>> {
        Ok(read_ref(&self.ref_path(ELEMENT_SOURCES, &[key])?)?.and_then(|bytes| decode_source(&bytes)))
    }

    pub fn put_element_sources(&self, key: &str, tree: &Tree) -> Result<()> {
        self.write_source_ref(&self.ref_path(ELEMENT_SOURCES, &[key])?, tree)
    }

    pub(super) fn artifact_path(&self, namespace: RefNamespace, name: &ArtifactName) -> Result<PathBuf> {
        self.ref_path(namespace.folder(), &[name.project(), name.element(), name.key()])
    }

    pub(super) fn ref_path(&self, folder: &str, names: &[&str]) -> Result<PathBuf> {
        if !names.iter().all(|name| is_valid_name(name)) {
            return Err(StoreError::InvalidRef(names.join("/")));
        }
        let mut path = self.root().join(folder);
        path.extend(names);
        Ok(path)
    }

    fn read_source_ref(&self, path: &Path) -> Result<Option<Digest>> {
        Ok(read_ref(path)?.and_then(|bytes| decode_source(&bytes)).filter(|files| self.has_tree(files)))
    }

    fn write_source_ref(&self, path: &Path, tree: &Tree) -> Result<()> {
        self.write_ref(path, &encode_source(self.save_tree(tree)?))
    }

    pub(super) fn write_ref(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        self.sync_blobs()?;
        let mut file = self.temporary_file(0o644)?;
        file.as_file().write_all(bytes).at(path)?;
        let _no_removals = self.ref_removal.read();
        rename_making_parents(file.path(), path).at(path)?;
        file.disable_cleanup(true);
        Ok(())
    }
}

/// The serialised `buildstream.v2.Source` message for a tree.
pub fn encode_source(files: Digest) -> Vec<u8> {
    buildstream::Source { version: 0, files: Some(files.into()) }.encode_to_vec()
}

pub fn decode_source(bytes: &[u8]) -> Option<Digest> {
    Digest::try_from(&buildstream::Source::decode(bytes).ok()?.files?).ok()
}

pub(super) fn read_ref(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if is_absent(&error) || error.kind() == io::ErrorKind::IsADirectory => Ok(None),
        result => result.map(Some).at(path),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{saved, store};
    use crate::{ArtifactDependency, ArtifactLog, SandboxState};

    fn name(element: &str) -> ArtifactName {
        ArtifactName::new("project", element, &"0".repeat(64))
    }

    fn artifact(store: &Store) -> Artifact {
        let blob = |text: &str| store.put_bytes(text.as_bytes()).unwrap();
        Artifact {
            success: true,
            strong_key: "strong".into(),
            strict_key: "strict".into(),
            weak_key: "weak".into(),
            files: Some(saved(store, &["a/b=file"]).digest()),
            build_deps: vec![ArtifactDependency { element: "base.bst".into(), ..Default::default() }],
            public_data: Some(blob("public")),
            low_diversity_meta: Some(blob("low")),
            high_diversity_meta: Some(blob("high")),
            logs: vec![ArtifactLog { name: "build.log".into(), digest: blob("log") }],
            buildtree: Some(Digest::of(b"never stored")),
            sandbox: Some(SandboxState { environment: vec![("A".into(), "b".into())], ..Default::default() }),
            ..Default::default()
        }
    }

    #[test]
    fn reading_creates_nothing() {
        let (_folder, store) = store();
        store.refresh();
        assert_eq!(store.artifact(&name("a")).unwrap(), None);
        assert_eq!(store.artifact_names(RefNamespace::Clean).unwrap(), []);
        assert_eq!(store.source("tar", "key").unwrap(), None);
        assert!(
            !store.remove_artifact(RefNamespace::Clean, &name("a")).unwrap()
                && !store.has_tree(&Digest::of(b""))
        );
        assert!(!store.root().exists());
    }

    #[test]
    fn incomplete_or_corrupt_artifacts_are_not_cached() {
        let (_folder, store) = store();
        for lost in ["file", "public", "low", "high", "log"] {
            let artifact = artifact(&store);
            store.put_artifact(&name("a"), &artifact).unwrap();
            assert_eq!(store.artifact(&name("a")).unwrap(), Some(artifact));
            fs::remove_file(store.blob_path(&Digest::of(lost.as_bytes()))).unwrap();
            store.refresh();
            assert_eq!(store.artifact(&name("a")).unwrap(), None, "{lost}");
        }
        for garbage in ["", "not a message"] {
            fs::write(store.artifact_path(RefNamespace::Clean, &name("a")).unwrap(), garbage).unwrap();
            assert_eq!(store.artifact(&name("a")).unwrap(), None);
        }
    }

    #[test]
    fn removing_a_ref_removes_its_empty_folders() {
        let (_folder, store) = store();
        for element in ["b", "a"] {
            store.put_artifact(&name(element), &artifact(&store)).unwrap();
        }
        assert!(store.remove_artifact(RefNamespace::Clean, &name("a")).unwrap());
        assert!(!store.root().join("artifacts/refs/project/a").exists());
        assert_eq!(store.artifact_names(RefNamespace::Clean).unwrap(), [name("b")]);
    }

    #[test]
    fn sources_need_their_files() {
        let (_folder, store) = store();
        let tree = crate::testing::tree(&["a/b=content"]);
        store.put_source("tar", "key", &tree).unwrap();
        store.put_element_sources("key", &tree).unwrap();
        assert_eq!(store.source("tar", "key").unwrap(), None);
        store.put_bytes(b"content").unwrap();
        assert_eq!(store.source("tar", "key").unwrap(), Some(tree.digest()));
        assert_eq!(store.element_sources("key").unwrap(), Some(tree.digest()));
        assert!(matches!(store.put_source("..", "key", &tree), Err(StoreError::InvalidRef(_))));
    }
}
