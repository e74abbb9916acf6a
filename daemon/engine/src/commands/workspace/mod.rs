//! `workspace open`, `close`, `reset` and `list`.

mod folder;
mod open;
mod project_paths;
mod protection;

pub use open::{OpenOptions, open};

use std::io;
use std::path::PathBuf;

use bstd_base::{Domain, Error, Result, normalize};
use bstd_graph::workspaces::{WORKSPACE_MARKER_FILE, Workspaces};
use bstd_graph::{ElementId, Graph, Targets};
use bstd_store::RefNamespace;

use crate::cache::ProjectElement;
use crate::cache::state_folders::StateFolder;
use crate::request::{Request, workspaces};
use protection::Deletion;

/// An open workspace.
#[derive(Clone, PartialEq)]
pub struct Workspace {
    /// The element's full name.
    pub element: String,
    /// The absolute path of the folder.
    pub directory: PathBuf,
}

/// The workspaces that a command applies to.
pub enum WorkspaceSelection<'a> {
    All,
    /// Those of these elements. With no names, the workspace that the command was run in.
    Named(&'a [String]),
}

/// `workspace list`: returns the open workspaces.
pub fn list(request: &Request) -> Result<Vec<Workspace>> {
    // Scripts use this command to check a project's configuration.
    request.load_targets(&Targets { skip_unused_config: true, ..Targets::default() })?;
    recorded(request)
}

fn recorded(request: &Request) -> Result<Vec<Workspace>> {
    let project = &request.project()?.directory;
    let listed = Workspaces::read(project)?.0.into_iter();
    Ok(listed
        .map(|(element, it)| Workspace { element, directory: normalize(project.join(it.path)) })
        .collect())
}

/// `workspace close`: closes workspaces, and with `remove_folder` deletes their files.
pub fn close(
    request: &Request,
    selection: WorkspaceSelection,
    remove_folder: bool,
) -> Result<Vec<Workspace>> {
    let closing = select(request, selection, Domain::App)?;
    if closing.is_empty() {
        request.reporter.info("No open workspaces to close");
    }
    if remove_folder {
        closing.iter().try_for_each(|it| protection::check(request, it, Deletion::Remove(&closing)))?;
    }
    for workspace in &closing {
        close_one(request, workspace, remove_folder)?;
    }
    Ok(closing)
}

fn close_one(request: &Request, workspace: &Workspace, remove_folder: bool) -> Result<()> {
    let (project, Workspace { element, directory }) = (&request.project()?.directory, workspace);
    if remove_folder {
        let activity = format!("Removing workspace directory {}", directory.display());
        request.reporter.activity(&activity, None, || folder::remove(directory))?;
    }
    let umask = request.invocation.umask;
    ProjectElement { project, element }.set_last_build(
        request.store(),
        RefNamespace::Incremental,
        None,
        umask,
    )?;
    workspaces::update(project, umask, |workspaces| drop(workspaces.0.shift_remove(element)))?;
    protection::set_filled(request, workspace, false)?;
    if recorded(request)?.iter().all(|other| other.directory != *directory) {
        let _ = std::fs::remove_file(directory.join(WORKSPACE_MARKER_FILE));
    }
    request.reporter.info(&format!("Closed workspace for {element}"));
    Ok(())
}

/// `workspace reset`: checks the sources out again. With `soft`, keeps the files and only forgets the last
/// build.
pub fn reset(request: &Request, selection: WorkspaceSelection, soft: bool) -> Result<Vec<Workspace>> {
    let resetting = select(request, selection, Domain::Stream)?;
    if resetting.is_empty() {
        return Err(Error::new(Domain::App, "No open workspaces to reset"));
    }
    if !soft {
        resetting.iter().try_for_each(|it| protection::check(request, it, Deletion::Reset))?;
    }
    for workspace in &resetting {
        let Workspace { element, directory } = workspace;
        if soft {
            forget_builds(request, workspace)?;
        } else {
            let (elements, directory) = (std::slice::from_ref(element), Some(directory.as_path()));
            open(request, OpenOptions { elements, directory, check_out: true, force: true })?;
        }
        let state = StateFolder::of(
            request.store(),
            ProjectElement { project: &request.project()?.directory, element },
        )?;
        if state.folder.exists() {
            state.lock(&request.cancel, &request.reporter)?.remove()?;
        }
    }
    Ok(resetting)
}

/// Makes the next build start from the workspace's files, even if they have not changed since the last.
fn forget_builds(request: &Request, workspace: &Workspace) -> Result<()> {
    let Workspace { element, directory } = workspace;
    let place = ProjectElement { project: &request.project()?.directory, element };
    for namespace in RefNamespace::ALL {
        place.set_last_build(request.store(), namespace, None, request.invocation.umask)?;
    }
    match folder::renew_marker(directory) {
        Err(_) if !directory.is_dir() => {}
        Err(error) if error.kind() == io::ErrorKind::NotFound => open::write_marker(request, workspace)?,
        outcome => outcome.map_err(folder::failed(directory))?,
    }
    request.reporter.info(&format!("The next build of {element} starts from its workspace's files alone"));
    Ok(())
}

/// Finds the selected workspaces. It loads only elements that have none, so a deleted element's can still be
/// closed.
fn select(request: &Request, selection: WorkspaceSelection, domain: Domain) -> Result<Vec<Workspace>> {
    let all = recorded(request)?;
    let names = match selection {
        WorkspaceSelection::All => return Ok(all),
        WorkspaceSelection::Named([]) => vec![request.one_target(None)?],
        WorkspaceSelection::Named(names) => names.to_vec(),
    };
    let find = |name: &str| all.iter().find(|workspace| workspace.element == name);
    let (mut found, mut missing) = (Vec::<Workspace>::new(), Vec::new());
    for name in names {
        let graph =
            find(&name).is_none().then(|| request.load(std::slice::from_ref(&name), &[]).ok()).flatten();
        let source_elements = graph.map_or(vec![name], |graph| {
            source_elements(request, &graph)
                .into_iter()
                .map(|id| graph[id].definition.full_name.to_string())
                .collect()
        });
        for name in source_elements {
            match find(&name) {
                Some(workspace) if found.iter().all(|it| it.element != name) => found.push(workspace.clone()),
                Some(_) => {}
                None => missing.push(name),
            }
        }
    }
    let Some(first) = missing.first() else { return Ok(found) };
    let error = Error::new(domain, "Workspace does not exist").detail(missing.join("\n"));
    Err(error.suggest(first, all.iter().map(|workspace| workspace.element.as_str())))
}

/// The elements that hold the targets' sources. For a filter element, that is the element it filters.
fn source_elements(request: &Request, graph: &Graph) -> Vec<ElementId> {
    let mut source_elements = Vec::new();
    for &target in &graph.targets {
        let source_element = graph.source_element(target);
        if source_element != target {
            let [from, to] = [target, source_element].map(|id| &graph[id].definition.name);
            request.reporter.info(&format!("Element '{from}' redirected to '{to}'"));
        }
        if !source_elements.contains(&source_element) {
            source_elements.push(source_element);
        }
    }
    source_elements
}
