//! Pins, which keep artifacts from expiring.

use bstd_base::Result;
use bstd_store::{ArtifactName, Store};

use crate::{Request, Selection, Target};

fn record(name: &ArtifactName) -> [&str; 4] {
    ["pins", name.project(), name.element(), name.key()]
}

pub(crate) fn is_pinned(store: &Store, name: &ArtifactName) -> bool {
    store.record::<serde_json::Value>(&record(name)).is_some()
}

pub(crate) fn remove(store: &Store, name: &ArtifactName) -> Result<()> {
    Ok(store.remove_records(&record(name))?)
}

/// Pins nothing unless all are cached.
pub fn pin(request: &Request, targets: &[String], selection: Selection) -> Result<Vec<ArtifactName>> {
    let selected = request.resolve(&request.or_newest(targets), selection)?.selected;
    let mut names = selected.iter().map(Target::strong_name).collect::<Result<Vec<_>>>()?;
    names.sort();
    names.dedup();
    for name in &names {
        request.store().put_record(&record(name), &true)?;
        request.reporter.info(&format!("Pinned: {name}"));
    }
    Ok(names)
}

pub fn unpin(request: &Request, targets: &[String], selection: Selection) -> Result<Vec<ArtifactName>> {
    let mut unpinned = Vec::new();
    for target in request.resolve(&request.or_newest(targets), selection)?.selected {
        match target.names.first().filter(|name| is_pinned(request.store(), name)) {
            Some(name) => {
                remove(request.store(), name)?;
                request.reporter.info(&format!("Unpinned: {name}"));
                unpinned.push(name.clone());
            }
            None => request.reporter.warn(&format!("{} is not pinned", target.label)),
        }
    }
    Ok(unpinned)
}
