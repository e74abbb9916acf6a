//! `incremental list` and `incremental drop`.

pub use crate::cache::state_folders::StateOwner;

use std::path::PathBuf;

use bstd_base::{Domain, Error, Result};
use bstd_store::{ArtifactName, RefNamespace, disk_usage};

use crate::cache::state_folders::StateFolder;
use crate::request::Request;

/// One row of `incremental list`.
pub struct StateInfo {
    pub owner: StateOwner,
    pub folder: PathBuf,
    pub bytes: u64,
}

fn describe(state: &StateFolder) -> StateInfo {
    StateInfo { owner: state.owner.clone(), folder: state.folder.clone(), bytes: disk_usage(&state.folder) }
}

/// The project's state folders. Outside a project, those of all projects.
fn states(request: &Request) -> Result<Vec<StateFolder>> {
    let mut states = StateFolder::all(request.store())?;
    states.retain(|state| request.project.as_ref().is_none_or(|root| root.directory == state.owner.project));
    Ok(states)
}

/// Lists the state folders, with their sizes.
pub fn list(request: &Request) -> Result<Vec<StateInfo>> {
    Ok(states(request)?.iter().map(describe).collect())
}

/// Removes the state of `elements` (if empty, of the workspace's element, or else of all), and the incremental
/// artifacts that may depend on it.
pub fn drop(request: &Request, elements: &[String]) -> Result<Vec<StateInfo>> {
    let mut states = states(request)?;
    if let Some(unknown) =
        elements.iter().find(|name| states.iter().all(|state| state.owner.element != **name))
    {
        let error = Error::new(Domain::Stream, format!("{unknown} has no incremental state"));
        return Err(error.suggest(unknown, states.iter().map(|state| state.owner.element.as_str())));
    }
    let elements = request.or_workspace_element(elements);
    states.retain(|state| elements.is_empty() || elements.contains(&state.owner.element));
    let mut dropped = Vec::new();
    for state in &states {
        let locked = state.lock(&request.cancel, &request.reporter)?;
        dropped.push(describe(state));
        locked.remove()?;
        request.reporter.info(&format!("Dropped the state of {}", state.owner.element));
    }
    remove_artifacts(request, &states)?;
    request.engine.notify_cache_changed();
    Ok(dropped)
}

fn remove_artifacts(request: &Request, states: &[StateFolder]) -> Result<()> {
    let normal_name =
        |name: &str| ArtifactName::new("", name.rsplit(':').next().unwrap_or(name), "").element().to_owned();
    let owners: Vec<_> = states.iter().map(|state| normal_name(&state.owner.element)).collect();
    let store = request.store();
    for name in store.artifact_names(RefNamespace::Incremental)? {
        let dependencies =
            store.read_artifact(RefNamespace::Incremental, &name)?.unwrap_or_default().build_deps;
        let mut involved =
            dependencies.iter().map(|it| normal_name(&it.element)).chain([name.element().to_owned()]);
        if involved.any(|element| owners.contains(&element)) {
            store.remove_artifact(RefNamespace::Incremental, &name)?;
        }
    }
    Ok(())
}
