//! `build` and `shell`.

use bstd_base::{Domain, Error, Result};
use bstd_engine::Request;
use bstd_engine::commands::build::{self, Build};
use bstd_engine::commands::shell::{self, Shell, Stage};
use bstd_engine::commands::verify;
use bstd_protocol::{BuildParams, Done, ShellParams, ShellResult, Verification, VerifiedElement};
use bstd_store::RefNamespace;

use super::selection;
use crate::call::Call;

pub(super) fn options<'a>(request: &Request, params: &'a BuildParams) -> Build<'a> {
    Build {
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

pub fn shell(request: &Request, call: &Call, params: ShellParams) -> Result<ShellResult> {
    let stdio = call
        .descriptors()
        .ok_or_else(|| Error::new(Domain::App, "A shell request must carry three descriptors"))?;
    let stage = match (params.use_buildtree, params.build) {
        (true, _) => Stage::BuildTree,
        (false, true) => Stage::Build,
        (false, false) => Stage::Runtime,
    };
    let mounts = params.mounts.into_iter().map(|mount| (mount.host_path, mount.path)).collect();
    let shell = Shell {
        target: params.target,
        stage,
        command: params.command,
        isolate: params.isolate,
        mounts,
        stdio,
    };
    Ok(ShellResult { exit_code: shell::shell(request, shell)? })
}

#[cfg(test)]
mod tests {
    #[test]
    fn clients_are_told_when_a_shell_starts() {
        assert_eq!(super::shell::STARTING, bstd_protocol::SHELL_STARTING);
    }
}
