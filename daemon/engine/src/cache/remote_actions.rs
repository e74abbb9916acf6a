//! The record of what a cluster ran for an artifact.

use bstd_base::Result;
use bstd_store::{Artifact, ArtifactName, Digest, Store};
use serde::{Deserialize, Serialize};

use super::fallback_builds::log_digest;
use super::records::REMOTE_ACTIONS;

/// The actions that a cluster ran to build one artifact.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemoteActions {
    /// The URL of the execution service.
    pub server: String,
    pub instance_name: Option<String>,
    /// The digests of the actions, in the order that they ran.
    pub actions: Vec<Digest>,
    /// The digest of the artifact's log, which distinguishes it from others that had the same name.
    log: Option<Digest>,
}

impl RemoteActions {
    /// Reads the record. `None` unless this exact artifact was built on a cluster through this cache.
    pub fn of(store: &Store, name: &ArtifactName, artifact: &Artifact) -> Option<Self> {
        let record: Self = store.record(&record_names(&name.with_key(&artifact.strong_key)))?;
        (record.log == log_digest(artifact)).then_some(record)
    }

    pub(crate) fn new(
        server: String,
        instance_name: Option<String>,
        actions: Vec<Digest>,
        artifact: &Artifact,
    ) -> Self {
        Self { server, instance_name, actions, log: log_digest(artifact) }
    }

    /// Replaces or removes the record for `name`, which must have the strong key.
    pub(crate) fn replace(store: &Store, name: &ArtifactName, record: Option<Self>) -> Result<()> {
        Ok(match record {
            Some(record) => store.put_record(&record_names(name), &record),
            None => store.remove_records(&record_names(name)),
        }?)
    }

    /// Whether a cluster has built an artifact of this name, even one that has since been deleted.
    pub(crate) fn exist(store: &Store, name: &ArtifactName) -> bool {
        store.record::<Self>(&record_names(name)).is_some()
    }
}

fn record_names(name: &ArtifactName) -> [&str; 4] {
    [REMOTE_ACTIONS, name.project(), name.element(), name.key()]
}
