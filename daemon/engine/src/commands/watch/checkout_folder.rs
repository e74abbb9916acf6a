//! The folder that `watch --checkout` keeps equal to the latest result.

use std::path::{Path, PathBuf};
use std::{fs, io};

use bstd_base::{Domain, Error, Reason, Result};
use bstd_graph::Graph;
use bstd_store::{Digest, Entry, Tree};

use crate::commands::output::{Destination, Output, TarNames};
use crate::request::Request;

pub(super) struct CheckoutFolder {
    folder: PathBuf,
    force: bool,
    written: Tree,
}

fn failure(path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::new(Domain::Stream, format!("Cannot check out to '{}': {problem}", path.display()))
}

impl CheckoutFolder {
    pub fn new(request: &Request, folder: &Path, force: bool) -> Result<Self> {
        let destination = Destination::Directory { path: Some(folder.to_owned()), hardlinks: false };
        Output::new(request, destination, "", force)?;
        let folder = request.absolute(folder).canonicalize().map_err(|error| failure(folder, error))?;
        Ok(Self { folder, force, written: Tree::default() })
    }

    /// Writes `result` to the folder, touching only what differs from the last result.
    pub fn update(&mut self, request: &Request, graph: &Graph, result: &Tree) -> Result<()> {
        if graph.is_in_source(&request.engine.files, &self.folder) {
            return Err(failure(&self.folder, "it is part of a source, so each result would start a build")
                .reason(Reason::CheckoutInSource)
                .hint("Choose a folder outside local sources and workspaces."));
        }
        if !graph.affected_by(std::slice::from_ref(&self.folder)).0.is_empty() {
            return Err(failure(&self.folder, "it holds files of the project, which a result could replace")
                .reason(Reason::CheckoutInSource)
                .hint("Choose a folder of its own."));
        }
        if !self.folder.is_dir() {
            self.written = Tree::default();
        }
        let mut stale = Vec::new();
        let to_write = self.compare(&self.folder, &self.written, result, &mut stale)?;
        for path in stale {
            match fs::remove_file(&path).or_else(|_| fs::remove_dir(&path)) {
                Err(error) if error.kind() == io::ErrorKind::DirectoryNotEmpty => {}
                removed => removed.map_err(|error| failure(&path, error))?,
            }
        }
        let output = Output::Directory { path: self.folder.clone(), hardlinks: false };
        output.write(request, &to_write, TarNames::Bare, &request.reporter)?;
        self.written = result.clone();
        Ok(())
    }

    /// Returns what is to be written in `folder`, and adds what is to be removed to `stale`, deepest first.
    fn compare(&self, folder: &Path, old: &Tree, new: &Tree, stale: &mut Vec<PathBuf>) -> Result<Tree> {
        let is_folder = |entry: &Entry| entry.as_directory().is_some();
        for (name, entry) in old.entries() {
            if new.child(name).is_none_or(|next| is_folder(next) != is_folder(entry)) {
                collect_unmodified(folder.join(name), entry, stale);
            }
        }
        let mut to_write = Vec::new();
        for (name, entry) in new.entries().filter(|(name, entry)| old.child(name) != Some(entry)) {
            let (path, before) = (folder.join(name), old.child(name));
            let is_up_to_date = is_as_written(&path, entry);
            let is_unmodified = || before.is_some_and(|before| is_as_written(&path, before));
            if !(self.force || is_up_to_date || is_unmodified()) && path.symlink_metadata().is_ok() {
                return Err(failure(&path, "something else is there")
                    .reason(Reason::CheckoutConflict)
                    .hint("Move it away, or pass --force."));
            }
            let entry = match entry {
                Entry::Directory(tree) if is_up_to_date => {
                    let before = before.and_then(Entry::as_directory).cloned().unwrap_or_default();
                    Entry::Directory(self.compare(&path, &before, tree, stale)?)
                }
                _ => entry.clone(),
            };
            to_write.push((name.into(), entry));
        }
        Ok(Tree::from_entries(to_write))
    }
}

/// Adds the paths under `path` that are still as they were written. What the user added or edited is left
/// out.
fn collect_unmodified(path: PathBuf, entry: &Entry, unmodified: &mut Vec<PathBuf>) {
    if is_as_written(&path, entry) {
        for (name, child) in entry.as_directory().into_iter().flat_map(Tree::entries) {
            collect_unmodified(path.join(name), child, unmodified);
        }
        unmodified.push(path);
    }
}

/// Whether the file or symlink at `path` equals `entry`. For a folder, checks only that it is one.
fn is_as_written(path: &Path, entry: &Entry) -> bool {
    path.symlink_metadata().is_ok_and(|found| match entry {
        Entry::Directory(_) => found.is_dir(),
        Entry::Symlink(target) => fs::read_link(path).is_ok_and(|it| it == Path::new(&**target)),
        Entry::File(file) => found.is_file() && Digest::of_file(path).is_ok_and(|it| it == file.digest),
    })
}
