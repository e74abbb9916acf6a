//! `artifact pin` and `artifact unpin`.

use bstd_base::Result;
use bstd_store::ArtifactName;

use crate::cache::pins;
use crate::request::{Request, Selection, Target};

/// Pins the targets' artifacts. Pins none unless all are cached.
pub fn pin(request: &Request, targets: &[String], selection: Selection) -> Result<Vec<ArtifactName>> {
    let selected = request
        .resolve(&request.newest_outside_project(&request.some_targets(targets)?), selection)?
        .selected;
    let mut names = selected.iter().map(Target::strong_name).collect::<Result<Vec<_>>>()?;
    names.sort();
    names.dedup();
    for name in &names {
        pins::add(request.store(), name)?;
        request.reporter.info(&format!("Pinned: {name}"));
    }
    Ok(names)
}

/// Unpins the targets' artifacts, and returns those that were pinned.
pub fn unpin(request: &Request, targets: &[String], selection: Selection) -> Result<Vec<ArtifactName>> {
    let mut unpinned = Vec::new();
    for target in
        request.resolve(&request.newest_outside_project(&request.some_targets(targets)?), selection)?.selected
    {
        match target.names.first().filter(|name| pins::is_pinned(request.store(), name)) {
            Some(name) => {
                pins::remove(request.store(), name)?;
                request.reporter.info(&format!("Unpinned: {name}"));
                unpinned.push(name.clone());
            }
            None => request.reporter.warn(&format!("{} is not pinned", target.label)),
        }
    }
    Ok(unpinned)
}
