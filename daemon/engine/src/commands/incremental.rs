//! `incremental list` and `incremental drop`.

use std::path::PathBuf;

use bstd_base::{Domain, Error, Result};
use bstd_store::{ArtifactName, Shelf, disk_usage};

use crate::Request;
pub use crate::incremental::Owner;
use crate::incremental::Slot;

pub struct Listed {
    pub owner: Owner,
    pub folder: PathBuf,
    pub bytes: u64,
}

fn describe(slot: &Slot) -> Listed {
    Listed { owner: slot.owner.clone(), folder: slot.folder.clone(), bytes: disk_usage(&slot.folder) }
}

/// The project's state, or outside a project that of all.
fn slots(request: &Request) -> Result<Vec<Slot>> {
    let mut slots = Slot::all(request.store())?;
    slots.retain(|slot| request.project.as_ref().is_none_or(|root| root.directory == slot.owner.project));
    Ok(slots)
}

pub fn list(request: &Request) -> Result<Vec<Listed>> {
    Ok(slots(request)?.iter().map(describe).collect())
}

/// Drops the state of `elements`, or of all if there are none, and the marked artifacts that may stem from it.
pub fn drop(request: &Request, elements: &[String]) -> Result<Vec<Listed>> {
    let mut slots = slots(request)?;
    if let Some(unknown) = elements.iter().find(|name| slots.iter().all(|slot| slot.owner.element != **name))
    {
        let error = Error::new(Domain::Stream, format!("{unknown} has no incremental state"));
        return Err(error.suggest(unknown, slots.iter().map(|slot| slot.owner.element.as_str())));
    }
    slots.retain(|slot| elements.is_empty() || elements.contains(&slot.owner.element));
    let mut dropped = Vec::new();
    for slot in &slots {
        let held = slot.hold(&request.cancel, &request.reporter)?;
        dropped.push(describe(slot));
        held.remove()?;
        request.reporter.info(&format!("Dropped the state of {}", slot.owner.element));
    }
    forget_results(request, &slots)?;
    request.engine.note_cache_change();
    Ok(dropped)
}

fn forget_results(request: &Request, slots: &[Slot]) -> Result<()> {
    let normal =
        |name: &str| ArtifactName::new("", name.rsplit(':').next().unwrap_or(name), "").element().to_owned();
    let owners: Vec<_> = slots.iter().map(|slot| normal(&slot.owner.element)).collect();
    let store = request.store();
    for name in store.artifact_names(Shelf::Incremental)? {
        let dependencies = store.read_artifact(Shelf::Incremental, &name)?.unwrap_or_default().build_deps;
        let mut involved =
            dependencies.iter().map(|it| normal(&it.element)).chain([name.element().to_owned()]);
        if involved.any(|element| owners.contains(&element)) {
            store.remove_artifact(Shelf::Incremental, &name)?;
        }
    }
    Ok(())
}
