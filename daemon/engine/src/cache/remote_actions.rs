//! The record of what a cluster ran for an artifact.

use bstd_base::Result;
use bstd_store::{Artifact, ArtifactName, Digest, Store};
use serde::{Deserialize, Serialize};

use super::fallback_builds::log_of;
use super::records::REMOTE_ACTIONS;

/// The actions that a cluster answered for one artifact.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemoteActions {
    /// The URL of the execution service.
    pub server: String,
    pub instance_name: Option<String>,
    /// In the order of their commands.
    pub actions: Vec<Digest>,
    /// Tells the artifact from any other that has had its name.
    log: Option<Digest>,
}

impl RemoteActions {
    /// `None` unless this cache had a cluster build this very artifact.
    pub fn of(store: &Store, name: &ArtifactName, artifact: &Artifact) -> Option<Self> {
        let record: Self = store.record(&record_names(&name.with_key(&artifact.strong_key)))?;
        (record.log == log_of(artifact)).then_some(record)
    }

    pub(crate) fn new(
        server: String,
        instance_name: Option<String>,
        actions: Vec<Digest>,
        artifact: &Artifact,
    ) -> Self {
        Self { server, instance_name, actions, log: log_of(artifact) }
    }

    /// Puts `record` in place of whatever was noted under the strong `name`.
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
