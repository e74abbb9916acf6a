//! `incremental list` and `incremental drop`.

pub use crate::cache::state_folders::Owner;

use std::path::PathBuf;

use bstd_base::{Domain, Error, Result};
use bstd_store::{ArtifactName, RefNamespace, disk_usage};

use crate::cache::state_folders::StateFolder;
use crate::request::Request;

pub struct Listed {
    pub owner: Owner,
    pub folder: PathBuf,
    pub bytes: u64,
}

fn describe(state: &StateFolder) -> Listed {
    Listed { owner: state.owner.clone(), folder: state.folder.clone(), bytes: disk_usage(&state.folder) }
}

/// The project's state, or outside a project that of all.
fn states(request: &Request) -> Result<Vec<StateFolder>> {
    let mut states = StateFolder::all(request.store())?;
    states.retain(|state| request.project.as_ref().is_none_or(|root| root.directory == state.owner.project));
    Ok(states)
}

pub fn list(request: &Request) -> Result<Vec<Listed>> {
    Ok(states(request)?.iter().map(describe).collect())
}

/// Drops the state of `elements`, or of all if there are none, and the marked artifacts that may stem from it.
pub fn drop(request: &Request, elements: &[String]) -> Result<Vec<Listed>> {
    let mut states = states(request)?;
    if let Some(unknown) =
        elements.iter().find(|name| states.iter().all(|state| state.owner.element != **name))
    {
        let error = Error::new(Domain::Stream, format!("{unknown} has no incremental state"));
        return Err(error.suggest(unknown, states.iter().map(|state| state.owner.element.as_str())));
    }
    states.retain(|state| elements.is_empty() || elements.contains(&state.owner.element));
    let mut dropped = Vec::new();
    for state in &states {
        let locked = state.lock(&request.cancel, &request.reporter)?;
        dropped.push(describe(state));
        locked.remove()?;
        request.reporter.info(&format!("Dropped the state of {}", state.owner.element));
    }
    forget_results(request, &states)?;
    request.engine.note_cache_change();
    Ok(dropped)
}

fn forget_results(request: &Request, states: &[StateFolder]) -> Result<()> {
    let normal =
        |name: &str| ArtifactName::new("", name.rsplit(':').next().unwrap_or(name), "").element().to_owned();
    let owners: Vec<_> = states.iter().map(|state| normal(&state.owner.element)).collect();
    let store = request.store();
    for name in store.artifact_names(RefNamespace::Incremental)? {
        let dependencies =
            store.read_artifact(RefNamespace::Incremental, &name)?.unwrap_or_default().build_deps;
        let mut involved =
            dependencies.iter().map(|it| normal(&it.element)).chain([name.element().to_owned()]);
        if involved.any(|element| owners.contains(&element)) {
            store.remove_artifact(RefNamespace::Incremental, &name)?;
        }
    }
    Ok(())
}
