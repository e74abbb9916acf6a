//! The names that elements have in the cache.

use std::path::Path;

use bstd_base::key::Fingerprint;
use bstd_base::{Key, Result};
use bstd_graph::Definition;
use bstd_store::{Artifact, ArtifactName, RefNamespace, Store};

pub(crate) fn artifact_name(definition: &Definition, key: Key) -> ArtifactName {
    ArtifactName::new(&definition.project.name, &definition.name, &key.to_string())
}

/// Finds the clean artifact. With `incremental`, falls back to the incremental artifact.
pub(crate) fn find_artifact(
    store: &Store,
    name: &ArtifactName,
    incremental: bool,
) -> Result<Option<Artifact>> {
    Ok(match store.artifact(name)? {
        None if incremental => store.artifact_in(RefNamespace::Incremental, name)?,
        found => found,
    })
}

/// An element of one copy of a project.
#[derive(Clone, Copy)]
pub(crate) struct ProjectElement<'a> {
    /// The folder of the top-level project.
    pub project: &'a Path,
    /// The element's full name.
    pub element: &'a str,
}

impl ProjectElement<'_> {
    /// A hash of the project and the element, for use as a file name.
    pub fn id(self) -> String {
        let id = Fingerprint::default()
            .add(self.project.as_os_str().as_encoded_bytes())
            .add(self.element)
            .finish();
        format!("{id:.32}")
    }
}
