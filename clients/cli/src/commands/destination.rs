//! What the commands that write a folder or a tarball share.

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use bstd_protocol::{Destination, Method};

use crate::app::App;
use crate::failure::{Failure, Result};

pub fn conflicting_options(message: &str) -> Failure {
    Failure::new("conflicting-options", format!("ERROR: {message}"))
}

/// The file that `--tar` names; `None` for standard output.
pub fn tar_path(tar: &Path) -> Result<Option<PathBuf>> {
    let path = (tar != "-").then(|| tar.to_owned());
    if path.is_none() && io::stdout().is_terminal() {
        return Err(conflicting_options("--tar - needs standard output to be a file or a pipe"));
    }
    Ok(path)
}

pub fn call_writing_to<M: Method>(app: &mut App, params: &M::Params, destination: &Destination) -> Result {
    if let Destination::Tar { path: None, .. } = destination {
        // The tarball is all that standard output carries, even with --json.
        return app.call_with::<M>(params, &[io::stdout().as_fd()], |_| Ok(())).map(drop);
    }
    let done = app.call::<M>(params)?;
    app.print_if_json(&done)
}
