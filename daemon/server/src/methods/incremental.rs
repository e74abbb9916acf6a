//! `incremental.*`.

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::incremental::{self, StateInfo};
use bstd_protocol as wire;

use crate::call::Call;

fn states(states: Vec<StateInfo>) -> wire::IncrementalStates {
    let state = |StateInfo { owner, folder, bytes }| wire::IncrementalState {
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
