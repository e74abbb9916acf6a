//! Remembers which artifacts were built without FUSE, so that pushing one can warn.

use bstd_base::Result;
use bstd_store::{Artifact, ArtifactName, Digest, Store};

use super::records::FALLBACK_BUILDS;

pub(crate) fn add(store: &Store, name: &ArtifactName, artifact: &Artifact) -> Result<()> {
    Ok(store.put_record(&record_names(name, artifact), &log_digest(artifact))?)
}

pub(crate) fn contains(store: &Store, name: &ArtifactName, artifact: &Artifact) -> bool {
    store.record(&record_names(name, artifact)) == Some(log_digest(artifact))
}

fn record_names<'a>(name: &'a ArtifactName, artifact: &'a Artifact) -> [&'a str; 4] {
    [FALLBACK_BUILDS, name.project(), name.element(), &artifact.strong_key]
}

/// The digest of the artifact's log, which distinguishes it from other artifacts that had the same name.
pub(super) fn log_digest(artifact: &Artifact) -> Option<Digest> {
    artifact.logs.first().map(|log| log.digest)
}
