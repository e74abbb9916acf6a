//! `shell`.

use bstd_base::{Domain, Error, Result};
use bstd_engine::Request;
use bstd_engine::commands::shell::{self, ShellOptions, ShellRoot};
use bstd_protocol::{ShellParams, ShellResult};

use crate::call::Call;

pub fn shell(request: &Request, call: &Call, params: ShellParams) -> Result<ShellResult> {
    let stdio = call
        .descriptors()
        .ok_or_else(|| Error::new(Domain::App, "A shell request must carry three descriptors"))?;
    let root_kind = match (params.use_buildtree, params.build) {
        (true, _) => ShellRoot::BuildTree,
        (false, true) => ShellRoot::Build,
        (false, false) => ShellRoot::Runtime,
    };
    let mounts = params.mounts.into_iter().map(|mount| (mount.host_path, mount.path)).collect();
    let shell = ShellOptions {
        target: params.target,
        root_kind,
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
