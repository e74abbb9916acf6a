//! `workspace open`.

use std::fs;
use std::path::{Path, PathBuf};

use bstd_base::{Domain, Error, Reason, Result, normalize};
use bstd_graph::workspaces::WORKSPACE_MARKER_FILE;
use bstd_graph::{Definition, ElementId, Graph, Targets, workspaces as format};
use bstd_store::RefNamespace;

use super::protection::{self, Deletion};
use super::{Workspace, close_one, folder, recorded, source_elements};
use crate::cache::ProjectElement;
use crate::event::JobKind;
use crate::jobs;
use crate::request::{Pipeline, Request, user_file, workspaces};

pub struct OpenOptions<'a> {
    pub elements: &'a [String],
    /// The workspace's folder. By default it is named after the element.
    pub directory: Option<&'a Path>,
    /// Put the sources in the folder, rather than take it as it is.
    pub check_out: bool,
    /// Replace an open workspace, and what the folder holds.
    pub force: bool,
}

/// Opens a workspace for each element.
pub fn open(request: &Request, open: OpenOptions) -> Result<Vec<Workspace>> {
    if open.elements.is_empty() {
        return Err(Error::new(Domain::App, "Missing argument: name an element"));
    }
    let graph = request.load(open.elements, &[])?;
    let names: Vec<_> = source_elements(request, &graph)
        .iter()
        .map(|id| graph[*id].definition.full_name.to_string())
        .collect();
    if open.directory.is_some() && names.len() != 1 {
        let error = Error::new(Domain::Stream, "--directory takes exactly one element");
        return Err(error.reason(Reason::DirectoryWithMultipleElements));
    }
    let targets = Targets { patterns: names.clone(), ignore_workspaces: names, ..Targets::default() };
    let pipeline = Pipeline::new(request, request.load_targets(&targets)?)?;
    let existing = recorded(request)?;
    let mut opened = Vec::new();
    for &id in &pipeline.targets {
        let workspace = plan(request, &pipeline.graph, id, &open, &existing)?;
        if let Some(other) = opened.iter().find(|it: &&Workspace| it.directory == workspace.directory) {
            let problem = format!("is that of {} too", other.element);
            return Err(bad_directory(&workspace, &problem).hint("Open them one by one, with --directory."));
        }
        opened.push(workspace);
    }
    if open.check_out {
        pipeline.check_resolved(&pipeline.targets)?;
        let mut scheduler = request.scheduler(&[JobKind::Fetch]);
        pipeline.targets.iter().for_each(|id| scheduler.enqueue(JobKind::Fetch, 0, *id));
        scheduler.run(&mut |id: ElementId| {
            Ok(jobs::fetch::download_job(&pipeline.graph[id].definition, pipeline.key(id)))
        })?;
    }
    for (id, workspace) in pipeline.targets.iter().zip(&opened) {
        let replaced = existing.iter().find(|it| it.element == workspace.element);
        create(request, &pipeline.graph[*id].definition, workspace, replaced, &open)?;
    }
    Ok(opened)
}

fn bad_directory(workspace: &Workspace, problem: &str) -> Error {
    let Workspace { element, directory } = workspace;
    Error::new(Domain::Stream, format!("The folder for {element} {problem}: {}", directory.display()))
        .reason(Reason::BadDirectory)
}

/// Chooses and checks the workspace's folder. Changes nothing.
fn plan(
    request: &Request,
    graph: &Graph,
    id: ElementId,
    open: &OpenOptions,
    existing: &[Workspace],
) -> Result<Workspace> {
    let definition = &graph[id].definition;
    let element = definition.full_name.to_string();
    if definition.sources.is_empty() {
        let error = Error::new(Domain::Stream, format!("The element {element} has no sources"));
        let others: Vec<_> = graph[id].build.iter().map(|id| &*graph[*id].definition.full_name).collect();
        return Err(match &others[..] {
            [] => error,
            _ => error.detail(format!("Its build dependencies may have some:\n{}", others.join("\n"))),
        });
    }
    if let Some(old) = existing.iter().find(|it| it.element == element && !open.force) {
        let message = format!("{element} already has an open workspace, in {}", old.directory.display());
        return Err(Error::new(Domain::Stream, message).hint("To replace it, pass --force."));
    }
    let default_directory = || {
        request
            .config()
            .workspace_directory
            .join(definition.name.strip_suffix(".bst").unwrap_or(&definition.name))
    };
    let directory =
        normalize(request.absolute(&open.directory.map_or_else(default_directory, PathBuf::from)));
    let workspace = Workspace { element, directory };
    if workspace.directory.exists() && !workspace.directory.is_dir() {
        return Err(bad_directory(&workspace, "is not a directory"));
    }
    if open.check_out && fs::read_dir(&workspace.directory).is_ok_and(|mut entries| entries.next().is_some())
    {
        check_replaceable(request, &workspace, open.force)?;
    }
    Ok(workspace)
}

/// Fails unless what the workspace's folder holds may be deleted.
fn check_replaceable(request: &Request, workspace: &Workspace, force: bool) -> Result<()> {
    if !force {
        return Err(bad_directory(workspace, "is not empty")
            .hint("To use its files pass --no-checkout; to replace them, --force."));
    }
    protection::check(request, workspace, Deletion::Replace)
}

pub(super) fn write_marker(request: &Request, Workspace { element, directory }: &Workspace) -> Result<()> {
    let text = format::marker(&request.project()?.directory.to_string_lossy(), element);
    user_file::update(&directory.join(WORKSPACE_MARKER_FILE), request.invocation.umask, |_| Ok(text.clone()))
}

fn create(
    request: &Request,
    definition: &Definition,
    workspace: &Workspace,
    replaced: Option<&Workspace>,
    &OpenOptions { check_out, force, .. }: &OpenOptions,
) -> Result<()> {
    let (project, umask) = (&request.project()?.directory, request.invocation.umask);
    let Workspace { element, directory } = workspace;
    fs::create_dir_all(directory).map_err(folder::failed(directory))?;
    if check_out {
        let activity = format!("Staging sources to {}", directory.display());
        // Files may have been put there while the sources were fetched.
        let check = || check_replaceable(request, workspace, force);
        request.reporter.activity(&activity, None, || folder::fill(request, definition, directory, check))?;
    }
    if let Some(old) = replaced.filter(|old| old.directory != *directory) {
        close_one(request, old, false)?;
        request.reporter.warn(&format!("The files of the old workspace stay in {}", old.directory.display()));
    }
    let marker = directory.join(WORKSPACE_MARKER_FILE);
    // The marker would be written through a symlink, even one that leads nowhere yet.
    if marker.symlink_metadata().is_ok_and(|found| check_out || found.is_symlink()) {
        request
            .reporter
            .warn(&format!("The sources of {element} have a {WORKSPACE_MARKER_FILE}, which is replaced"));
        fs::remove_file(&marker).map_err(folder::failed(directory))?;
    }
    write_marker(request, workspace)?;
    folder::renew_marker(directory).map_err(folder::failed(directory))?;
    if check_out || replaced != Some(workspace) {
        protection::set_filled(request, workspace, check_out)?;
    }
    let path = directory.strip_prefix(project).map_or(directory.clone(), normalize);
    ProjectElement { project, element }.set_last_build(
        request.store(),
        RefNamespace::Incremental,
        None,
        umask,
    )?;
    workspaces::update(project, umask, |workspaces| {
        workspaces.0.insert(element.clone(), format::Workspace { path: path.clone(), last_build: None });
    })?;
    request.reporter.info(&format!("Created a workspace for element {element}"));
    Ok(())
}
