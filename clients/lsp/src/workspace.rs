//! What the editor has open, and the projects that it belongs to.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_protocol::{EditorFileParams, Invocation, Span};
use lsp_types::{Location, Uri};

use crate::line_index::LineIndex;
use crate::uri;

const PROJECT_FILE: &str = "project.conf";

/// The editor's open documents and folders. It is cheap to clone. Paths are as the editor gave them, with
/// symlinks unresolved.
#[derive(Clone, Default)]
pub struct Workspace {
    pub invocation: Arc<Invocation>,
    pub folders: Vec<PathBuf>,
    pub documents: BTreeMap<PathBuf, Document>,
    /// Counts the changes that could alter an answer.
    pub revision: u64,
}

/// A file that is open in the editor.
#[derive(Clone)]
pub struct Document {
    pub uri: Uri,
    pub version: i32,
    pub text: Arc<str>,
    /// The revision of the workspace that brought this text.
    pub revision: u64,
}

/// The folder of the nearest `project.conf`.
pub fn project_of(path: &Path) -> Option<&Path> {
    path.ancestors().find(|folder| folder.join(PROJECT_FILE).is_file())
}

/// Whether a file can only be BuildStream's, unlike YAML that may be another tool's.
pub fn is_buildstream_file(path: &Path) -> bool {
    path.ends_with(PROJECT_FILE) || path.extension().is_some_and(|it| it == "bst")
}

/// The path with its project's folder canonicalized, which is how the daemon knows it.
fn daemon_path(path: &Path) -> Option<PathBuf> {
    let project = project_of(path)?;
    Some(project.canonicalize().ok()?.join(path.strip_prefix(project).ok()?))
}

impl Workspace {
    /// The parameters of a daemon call about a file, with all unsaved text. `None` if the file is in no
    /// project.
    pub fn file_params(&self, path: &Path) -> Option<EditorFileParams> {
        let differs = |(path, it): &(&PathBuf, &Document)| {
            !fs::read(path).is_ok_and(|saved| saved == it.text.as_bytes())
        };
        let unsaved_files = self.documents.iter().filter(differs);
        Some(EditorFileParams {
            invocation: self.invocation_in(project_of(path)?),
            buffers: unsaved_files
                .filter_map(|(path, it)| Some((daemon_path(path)?, it.text.to_string())))
                .collect(),
            path: daemon_path(path)?,
        })
    }

    pub fn invocation_in(&self, project: &Path) -> Invocation {
        let mut invocation = Invocation { directory: Some(project.into()), ..(*self.invocation).clone() };
        if !self.is_top_level(project) {
            (invocation.options, invocation.preset) = (Vec::new(), None);
        }
        invocation
    }

    /// Whether the editor's options apply to a project. They do not to a subproject (one inside another
    /// project, or outside the workspace), which has options of its own.
    fn is_top_level(&self, project: &Path) -> bool {
        let outer = project.parent().and_then(project_of);
        let is_top_of = |folder: &PathBuf| {
            project_of(folder) == Some(project)
                || project.starts_with(folder) && !outer.is_some_and(|it| it.starts_with(folder))
        };
        self.folders.is_empty() || self.folders.iter().any(is_top_of)
    }

    /// The projects of the open files and the folders. For a folder in no project, those directly below it.
    pub fn projects(&self) -> BTreeSet<PathBuf> {
        let mut places: Vec<_> = self.documents.keys().chain(&self.folders).cloned().collect();
        for folder in self.folders.iter().filter(|it| project_of(it).is_none()) {
            places.extend(fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path()));
        }
        places.iter().filter_map(|it| project_of(it)).map(Path::to_owned).collect()
    }

    /// The open files of a project whose text differs from the disk's, relative to the project.
    pub fn unsaved_files(&self, project: &Path) -> Vec<&Path> {
        let unsaved_files = self
            .documents
            .iter()
            .filter(|(path, it)| !LineIndex::new(&it.text).has_same_lines(&saved_lines(path)));
        unsaved_files.filter_map(|(path, _)| path.strip_prefix(project).ok()).collect()
    }

    pub fn lines(&self, path: &Path) -> LineIndex {
        self.documents.get(path).map_or_else(|| saved_lines(path), |it| LineIndex::new(&it.text))
    }

    pub fn span_converter(&self, project: &Path) -> SpanConverter<'_> {
        let real_project = project.canonicalize().unwrap_or_else(|_| project.into());
        SpanConverter { workspace: self, project: project.into(), real_project, files: HashMap::new() }
    }
}

fn saved_lines(path: &Path) -> LineIndex {
    LineIndex::of_file(&fs::read(path).unwrap_or_default())
}

/// Converts the daemon's spans in one project to LSP locations, reading each file once.
pub struct SpanConverter<'a> {
    workspace: &'a Workspace,
    project: PathBuf,
    real_project: PathBuf,
    files: HashMap<PathBuf, LineIndex>,
}

impl SpanConverter<'_> {
    pub fn location(&mut self, span: &Span) -> Location {
        let path = span
            .path
            .strip_prefix(&self.real_project)
            .map_or_else(|_| span.path.clone(), |it| self.project.join(it));
        let uri =
            self.workspace.documents.get(&path).map_or_else(|| uri::from_path(&path), |it| it.uri.clone());
        let lines = self.files.entry(path).or_insert_with_key(|path| self.workspace.lines(path));
        Location { uri, range: lines.range(span.start, span.end) }
    }
}
