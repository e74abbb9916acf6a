//! Filling and removing a workspace's folder.

use std::path::Path;
use std::{fs, io};

use bstd_base::{Domain, Error, Reason, Result};
use bstd_graph::Definition;
use bstd_store::{CheckoutOptions, force_remove_dir_all};

use crate::request::Request;

pub(super) fn failed(folder: &Path) -> impl Fn(io::Error) -> Error {
    move |error| {
        Error::new(Domain::Stream, format!("Could not change the workspace {}: {error}", folder.display()))
            .reason(Reason::WorkspaceDirectoryFailure)
    }
}

/// Fails if `folder` contains the project, the cache or the home folder.
pub(super) fn check_safe_to_remove(request: &Request, folder: &Path) -> Result<()> {
    let Ok(real) = folder.canonicalize() else { return Ok(()) };
    let home = request.invocation.environment.get("HOME").map(Path::new);
    let project = Some(request.project()?.directory.as_path());
    for (what, path) in [("project", project), ("cache", Some(request.store().root())), ("home folder", home)]
    {
        if path.and_then(|path| path.canonicalize().ok()).is_some_and(|path| path.starts_with(&real)) {
            let message = format!("{} is not removed, since it holds the {what}", folder.display());
            return Err(Error::new(Domain::Stream, message).reason(Reason::BadDirectory));
        }
    }
    Ok(())
}

pub(super) fn remove(request: &Request, folder: &Path) -> Result<()> {
    check_safe_to_remove(request, folder)?;
    match force_remove_dir_all(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome.map_err(failed(folder)),
    }
}

/// Replaces the contents of `folder` by the element's sources, once those are all staged. The folder itself
/// is kept, for the shells and editors that are in it.
pub(super) fn fill(request: &Request, element: &Definition, folder: &Path) -> Result<()> {
    let partial = request.store().scratch_in(folder)?;
    let (job, umask) = (request.source_job(), request.invocation.umask);
    for source in &element.sources {
        let place = create_dir_inside(partial.path(), &source.directory).map_err(failed(folder))?;
        let tree = source.plugin.open_workspace(&job, &place)?;
        job.store.checkout(&tree, &place, &CheckoutOptions { hardlinks: false, umask, mtime: None })?;
    }
    request.cancel.check()?;
    let replace = || -> io::Result<()> {
        for entry in fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()? {
            match entry.path() {
                path if path == partial.path() => {}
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
