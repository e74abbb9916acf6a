//! `build`, with and without `--verify`.

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::build::{self, BuildArgs};
use bstd_engine::commands::verify;
use bstd_protocol::{BuildParams, Done, Verification, VerifiedElement};
use bstd_store::RefNamespace;

use super::selection;
use crate::call::Call;

pub(super) fn options<'a>(request: &Request, params: &'a BuildParams) -> BuildArgs<'a> {
    BuildArgs {
        targets: &params.targets,
        selection: selection(params.deps, request.config().build_scope),
        retry_failed: params.retry_failed,
        reconfigure: params.reconfigure,
    }
}

pub fn build(request: &Request, _: &Call, params: BuildParams) -> Result<Done> {
    build::build(request, options(request, &params)).map(|()| Done {})
}

pub fn verify(request: &Request, _: &Call, params: BuildParams) -> Result<Verification> {
    let element = |verified: verify::Verified| VerifiedElement {
        name: verified.element.to_string(),
        incremental: verified.namespace == RefNamespace::Incremental,
        changes: verified.changes.iter().map(super::artifact::file_change).collect(),
    };
    Ok(Verification {
        elements: verify::verify(request, options(request, &params))?.into_iter().map(element).collect(),
    })
}
