//! Decides whether a workspace's folder may be emptied or removed.
//!
//! It may not if it holds anything but that workspace. Folders are compared by device and inode, so neither a
//! symlink nor a bind mount hides what they are.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use bstd_base::{Domain, Error, Reason, Result, normalize};
use bstd_graph::ProjectRoot;
use bstd_graph::workspaces::{WORKSPACE_MARKER_FILE, Workspaces};

use super::Workspace;
use super::project_paths::{self, NamedPath};
use crate::cache::ProjectElement;
use crate::cache::records::WORKSPACE_FOLDERS;
use crate::request::Request;

const VERSION_CONTROL_FOLDERS: [&str; 5] = [".git", ".hg", ".svn", ".bzr", ".jj"];

/// What is to be deleted.
#[derive(Clone, Copy)]
pub(super) enum Deletion<'a> {
    /// The contents, for `open --force`. That takes the folder from any workspace that has the very same one.
    Replace,
    /// The contents, for `reset`.
    Reset,
    /// The folder, and those of these workspaces with it.
    Remove(&'a [Workspace]),
}

/// Records whether `open` has put all that the workspace's folder holds there, rather than taken it as it was.
pub(super) fn set_filled(request: &Request, workspace: &Workspace, is_filled: bool) -> Result<()> {
    let names = [WORKSPACE_FOLDERS, &record_id(request, workspace)?];
    match is_filled {
        true => Ok(request.store().put_record(&names, &workspace.directory.to_string_lossy())?),
        false => Ok(request.store().remove_records(&names)?),
    }
}

fn was_filled(request: &Request, workspace: &Workspace, open: &[Workspace]) -> Result<bool> {
    let folder = request.store().record::<PathBuf>(&[WORKSPACE_FOLDERS, &record_id(request, workspace)?]);
    Ok(folder.as_ref() == Some(&workspace.directory) && open.contains(workspace))
}

fn record_id(request: &Request, workspace: &Workspace) -> Result<String> {
    Ok(ProjectElement { project: &request.project()?.directory, element: &workspace.element }.id())
}

/// Fails if the deletion would take more than the workspace.
pub(super) fn check(request: &Request, workspace: &Workspace, deletion: Deletion) -> Result<()> {
    let Ok(real) = workspace.directory.canonicalize() else { return Ok(()) };
    let Some(problem) = find_problem(request, workspace, &real, deletion)? else { return Ok(()) };
    let message = format!("Nothing in {} is deleted, since it {problem}", workspace.directory.display());
    Err(Error::new(Domain::Stream, message).reason(Reason::BadDirectory).hint(match deletion {
        Deletion::Replace => "Choose another folder, or use its files with --no-checkout.",
        Deletion::Reset => "Close the workspace and open it in another folder, or reset it with --soft.",
        Deletion::Remove(_) => "Close the workspace without --remove-dir.",
    }))
}

fn find_problem(
    request: &Request,
    workspace: &Workspace,
    real: &Path,
    deletion: Deletion,
) -> Result<Option<String>> {
    let holds = |paths: &[NamedPath]| {
        paths.iter().find(|it| contains(real, &it.path)).map(|it| format!("holds {}", it.what))
    };
    if let Some(problem) = holds(&surroundings(request)?) {
        return Ok(Some(problem));
    }
    let is_removed = matches!(deletion, Deletion::Remove(_)) && !workspace.directory.is_symlink();
    let is_affected = |point: &PathBuf| point.starts_with(real) && (is_removed || point != real);
    if let Some(point) = bstd_files::mount_points().into_iter().find(is_affected) {
        return Ok(Some(format!("holds the mount point {}", point.display())));
    }

    let (project, open) = (&request.project()?.directory, super::recorded(request)?);
    let is_filled = was_filled(request, workspace, &open)?;
    let is_spared = |other: &&Workspace| match deletion {
        _ if other.element == workspace.element => false,
        Deletion::Replace => identity(&other.directory) != identity(real),
        Deletion::Reset => true,
        Deletion::Remove(all) => !all.contains(other),
    };
    let named = |other: &Workspace| NamedPath {
        path: other.directory.clone(),
        what: format!("the workspace of {}", other.element),
    };
    let paths = project_paths::find(request, is_filled.then_some(real))?;
    let mut wholes = paths.sources;
    wholes.extend(open.iter().filter(is_spared).map(named).chain(version_control(project)));
    // What `open` has filled is the workspace's alone, wherever it lies.
    let is_part = || {
        let whole = wholes.iter().find(|it| !is_filled && contains(&it.path, real))?;
        Some(format!("is part of {}", whole.what))
    };
    let foreign = || Some(format!("holds the workspace {}", foreign_workspace(real, project)?.display()));
    Ok(holds(&paths.files).or_else(|| holds(&wholes)).or_else(is_part).or_else(foreign))
}

/// The folders and files that the command itself relies on.
fn surroundings(request: &Request) -> Result<Vec<NamedPath>> {
    let (project, config) = (&request.project()?.directory, request.config());
    let paths = [
        ("the project", Some(project.clone())),
        ("the cache", Some(request.store().root().to_owned())),
        ("the home folder", request.invocation.environment.get("HOME").map(PathBuf::from)),
        ("the downloaded sources", Some(config.source_directory.clone())),
        ("the user configuration", config.origin.clone()),
        ("the list of workspaces", Some(Workspaces::file(project))),
    ];
    Ok(paths
        .into_iter()
        .filter_map(|(what, path)| Some(NamedPath { path: path?, what: what.into() }))
        .collect())
}

/// The repositories that the project is in. The `.git` of a worktree or a submodule is a file that names one.
fn version_control(project: &Path) -> impl Iterator<Item = NamedPath> {
    let folders =
        project.ancestors().flat_map(|folder| VERSION_CONTROL_FOLDERS.map(|name| folder.join(name)));
    let linked = project.ancestors().filter_map(|folder| {
        let file = Some(folder.join(".git")).filter(|file| file.is_file())?;
        Some(folder.join(fs::read_to_string(file).ok()?.strip_prefix("gitdir:")?.trim()))
    });
    folders.chain(linked).map(|path| NamedPath { path, what: "the project's version control".to_owned() })
}

/// A folder below `top` that is an open workspace of another project.
fn foreign_workspace(top: &Path, project: &Path) -> Option<PathBuf> {
    let is_foreign = |folder: &Path| {
        let owner = ProjectRoot::find(folder).ok()??;
        let listed = Workspaces::read(&owner.directory).ok()?.0.shift_remove(&owner.workspace_element?)?;
        Some(owner.directory != project && identity(&owner.directory.join(listed.path)) == identity(folder))
    };
    let mut pending = vec![top.to_owned()];
    while let Some(folder) = pending.pop() {
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                pending.push(entry.path());
            } else if entry.file_name() == WORKSPACE_MARKER_FILE
                && folder != top
                && is_foreign(&folder) == Some(true)
            {
                return Some(folder);
            }
        }
    }
    None
}

/// Whether `inner` exists, and is `outer`, lies in it, or is reached through it.
fn contains(outer: &Path, inner: &Path) -> bool {
    let (Some(outer), Ok(real)) = (identity(outer), inner.canonicalize()) else { return false };
    let written = Some(normalize(inner)).filter(|written| *written != real);
    written.iter().chain([&real]).flat_map(|path| path.ancestors()).any(|path| identity(path) == Some(outer))
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().map(|found| (found.dev(), found.ino()))
}
