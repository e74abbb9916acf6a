//! Pins, which keep artifacts from expiring.

use bstd_base::Result;
use bstd_store::{ArtifactName, Store};

use super::records::PINS;

fn record(name: &ArtifactName) -> [&str; 4] {
    [PINS, name.project(), name.element(), name.key()]
}

pub(crate) fn is_pinned(store: &Store, name: &ArtifactName) -> bool {
    store.record::<serde_json::Value>(&record(name)).is_some()
}

pub(crate) fn remove(store: &Store, name: &ArtifactName) -> Result<()> {
    Ok(store.remove_records(&record(name))?)
}

pub(crate) fn add(store: &Store, name: &ArtifactName) -> Result<()> {
    Ok(store.put_record(&record(name), &true)?)
}
