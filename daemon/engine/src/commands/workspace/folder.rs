//! Filling and removing a workspace's folder.

use std::path::Path;
use std::{fs, io};

use bstd_base::{Domain, Error, Reason, Result};
use bstd_graph::Definition;
use bstd_graph::workspaces::WORKSPACE_MARKER_FILE;
use bstd_store::{CheckoutOptions, force_remove_dir_all};
use nix::fcntl::AT_FDCWD;
use nix::sys::stat::{UtimensatFlags, utimensat};
use nix::sys::time::TimeSpec;

use crate::request::Request;

pub(super) fn failed(folder: &Path) -> impl Fn(io::Error) -> Error {
    move |error| {
        Error::new(Domain::Stream, format!("Could not change the workspace {}: {error}", folder.display()))
            .reason(Reason::WorkspaceDirectoryFailure)
    }
}

/// Gives the workspace's marker the current time. That changes the element's key, so that neither its
/// artifact nor those built on it are taken for the results of a new start.
pub(super) fn renew_marker(folder: &Path) -> io::Result<()> {
    let (marker, now) = (folder.join(WORKSPACE_MARKER_FILE), TimeSpec::UTIME_NOW);
    Ok(utimensat(AT_FDCWD, &marker, &now, &now, UtimensatFlags::NoFollowSymlink)?)
}

pub(super) fn remove(folder: &Path) -> Result<()> {
    match force_remove_dir_all(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome.map_err(failed(folder)),
    }
}

/// Replaces the contents of `folder` by the element's sources, once those are all staged. The folder itself
/// is kept, for the shells and editors that are in it. If it holds anything by then, `check_replaceable` must
/// agree.
pub(super) fn fill(
    request: &Request,
    element: &Definition,
    folder: &Path,
    check_replaceable: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let partial = request.store().scratch_in(folder)?;
    let (job, umask) = (request.source_job(), request.invocation.umask);
    for source in &element.sources {
        let place = create_dir_inside(partial.path(), &source.directory).map_err(failed(folder))?;
        let tree = source.plugin.open_workspace(&job, &place)?;
        job.store.checkout(&tree, &place, &CheckoutOptions { hardlinks: false, umask, mtime: None })?;
    }
    request.cancel.check()?;
    let mut old =
        fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(failed(folder))?;
    old.retain(|entry| entry.path() != partial.path());
    if !old.is_empty() {
        check_replaceable()?;
    }
    let replace = || -> io::Result<()> {
        for entry in old {
            match entry.path() {
                path if entry.file_type()?.is_dir() => force_remove_dir_all(&path)?,
                path => fs::remove_file(path)?,
            }
        }
        let staged = fs::read_dir(partial.path())?.collect::<io::Result<Vec<_>>>()?;
        staged.iter().try_for_each(|entry| fs::rename(entry.path(), folder.join(entry.file_name())))
    };
    replace().map_err(failed(folder))
}

/// Makes a source's `directory`. Neither `..` nor an earlier source's symlink leads out of `top`.
fn create_dir_inside(top: &Path, directory: &str) -> io::Result<std::path::PathBuf> {
    let mut path = top.to_owned();
    for name in bstd_base::normalize(Path::new("/").join(directory)).iter().skip(1) {
        path.push(name);
        if !fs::symlink_metadata(&path).is_ok_and(|found| found.is_dir()) {
            fs::create_dir(&path)?;
        }
    }
    Ok(path)
}
