//! `workspace.*`.

use bstd_base::{Domain, Error, Result};
use bstd_engine::Request;
use bstd_engine::commands::workspace::{self, OpenOptions, Workspace, WorkspaceSelection};
use bstd_protocol as wire;

use crate::call::Call;

fn workspaces(workspaces: Vec<Workspace>) -> wire::Workspaces {
    let info = |Workspace { element, directory }| wire::WorkspaceInfo { element, directory };
    wire::Workspaces { workspaces: workspaces.into_iter().map(info).collect() }
}

pub fn open(request: &Request, _: &Call, params: wire::WorkspaceOpenParams) -> Result<wire::Workspaces> {
    let open = OpenOptions {
        elements: &params.elements,
        directory: params.directory.as_deref(),
        check_out: !params.no_checkout,
        force: params.force,
    };
    workspace::open(request, open).map(workspaces)
}

pub fn close(request: &Request, _: &Call, params: wire::WorkspaceCloseParams) -> Result<wire::Workspaces> {
    let selection =
        if params.all { WorkspaceSelection::All } else { WorkspaceSelection::Named(&params.elements) };
    workspace::close(request, selection, params.remove_dir).map(workspaces)
}

pub fn reset(request: &Request, _: &Call, params: wire::WorkspaceResetParams) -> Result<wire::Workspaces> {
    let selection = match (params.all, &params.elements[..]) {
        (true, []) => WorkspaceSelection::All,
        (true, _) => return Err(Error::new(Domain::App, "Give either --all or elements, not both")),
        (false, elements) => WorkspaceSelection::Named(elements),
    };
    workspace::reset(request, selection, params.soft).map(workspaces)
}

pub fn list(request: &Request, _: &Call, _: wire::InvocationParams) -> Result<wire::Workspaces> {
    workspace::list(request).map(workspaces)
}
