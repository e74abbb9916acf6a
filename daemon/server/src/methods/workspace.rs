//! `workspace.*` and `incremental.*`.

use bstd_base::{Domain, Error, Result};
use bstd_engine::Request;
use bstd_engine::commands::incremental::{self, Listed};
use bstd_engine::commands::workspace::{self, Chosen, Open, Workspace};
use bstd_protocol as wire;

use crate::call::Call;

fn workspaces(workspaces: Vec<Workspace>) -> wire::Workspaces {
    let info = |Workspace { element, directory }| wire::WorkspaceInfo { element, directory };
    wire::Workspaces { workspaces: workspaces.into_iter().map(info).collect() }
}

pub fn open(request: &Request, _: &Call, params: wire::WorkspaceOpenParams) -> Result<wire::Workspaces> {
    let open = Open {
        elements: &params.elements,
        directory: params.directory.as_deref(),
        check_out: !params.no_checkout,
        force: params.force,
    };
    workspace::open(request, open).map(workspaces)
}

pub fn close(request: &Request, _: &Call, params: wire::WorkspaceCloseParams) -> Result<wire::Workspaces> {
    let chosen = if params.all { Chosen::All } else { Chosen::Named(&params.elements) };
    workspace::close(request, chosen, params.remove_dir).map(workspaces)
}

pub fn reset(request: &Request, _: &Call, params: wire::WorkspaceResetParams) -> Result<wire::Workspaces> {
    let chosen = match (params.all, &params.elements[..]) {
        (true, []) => Chosen::All,
        (true, _) => return Err(Error::new(Domain::App, "Give either --all or elements, not both")),
        (false, elements) => Chosen::Named(elements),
    };
    workspace::reset(request, chosen, params.soft).map(workspaces)
}

pub fn list(request: &Request, _: &Call, _: wire::InvocationParams) -> Result<wire::Workspaces> {
    workspace::list(request).map(workspaces)
}

fn states(states: Vec<Listed>) -> wire::IncrementalStates {
    let state = |Listed { owner, folder, bytes }| wire::IncrementalState {
        project: owner.project,
        element: owner.element,
        directory: folder,
        bytes,
    };
    wire::IncrementalStates { states: states.into_iter().map(state).collect() }
}

pub fn list_state(request: &Request, _: &Call, _: wire::InvocationParams) -> Result<wire::IncrementalStates> {
    incremental::list(request).map(states)
}

pub fn drop_state(
    request: &Request,
    _: &Call,
    params: wire::IncrementalDropParams,
) -> Result<wire::IncrementalStates> {
    incremental::drop(request, &params.elements).map(states)
}
