//! Build history: what bstd records about a build beyond its artifact, for `why`, `artifact origins` and
//! priorities.

use std::time::Duration;

use bstd_base::Result;
use bstd_graph::Definition;
use bstd_store::{ArtifactDependency, ArtifactName, Digest, Store};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::records::{BUILDS, LATEST_BUILDS};

/// The inputs of one build, stored under its artifact's strong key.
#[derive(Serialize, Deserialize)]
pub(crate) struct BuildRecord {
    /// Microseconds since the Unix epoch. `None` for an artifact that was pulled.
    pub built_at: Option<i64>,
    /// See [`Definition::key_inputs`].
    pub inputs: Value,
    /// The values of the top-level project's options.
    pub options: Vec<(String, String)>,
    /// The direct build dependencies, as project and name.
    pub direct: Vec<(String, String)>,
    /// All staged dependencies. The artifact lists them too, but it may expire first.
    pub dependencies: Vec<ArtifactDependency>,
    pub sources: Vec<SourceRecord>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SourceRecord {
    pub kind: String,
    pub key: Option<String>,
    /// The files of a local source or a workspace.
    pub files: Option<Digest>,
    /// The entries for `%{source-info}`. Empty if the source could not give them.
    pub info: Vec<Value>,
}

/// An element's most recent build or pull.
#[derive(Serialize, Deserialize)]
pub(crate) struct LatestBuild {
    pub key: String,
    /// The duration of the last build that ran to its end on this machine.
    pub duration: Option<Duration>,
}

impl BuildRecord {
    pub fn save(&self, store: &Store, name: &ArtifactName) -> Result<()> {
        Ok(store.put_record(&[BUILDS, name.project(), name.element(), name.key()], self)?)
    }

    /// Reads the record for `name`, which must have the strong key.
    pub fn of(store: &Store, name: &ArtifactName) -> Option<Self> {
        store.record(&[BUILDS, name.project(), name.element(), name.key()])
    }
}

impl LatestBuild {
    pub fn save(&self, store: &Store, name: &ArtifactName) -> Result<()> {
        Ok(store.put_record(&[LATEST_BUILDS, name.project(), name.element()], self)?)
    }

    pub fn of(store: &Store, element: &Definition) -> Option<Self> {
        let name = ArtifactName::new(&element.project.name, &element.name, "");
        store.record(&[LATEST_BUILDS, name.project(), name.element()])
    }
}
