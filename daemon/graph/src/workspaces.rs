//! BuildStream's record of a project's open workspaces.

use std::path::{Path, PathBuf};

use bstd_base::{Error, LoadReason, Result};
use bstd_format::{Mapping, Node, OrderedMap, to_yaml};
use serde_json::{Value, json};

const FORMAT_VERSION: u32 = 4;
/// Marks a workspace, and names the project and element that it belongs to.
pub const WORKSPACE_MARKER_FILE: &str = ".bstproject.yaml";

/// The text of a [`WORKSPACE_MARKER_FILE`].
pub fn marker(project: &str, element: &str) -> String {
    to_yaml(
        &json!({ "projects": [{ "project-path": project, "element-name": element }], "format-version": 1 }),
    )
}

#[derive(Clone, Debug, PartialEq)]
pub struct Workspace {
    /// Relative to the project, or absolute.
    pub path: PathBuf,
    /// The key of the build that the next one continues from.
    pub last_build: Option<String>,
}

/// A project's open workspaces, keyed by the element's full name.
#[derive(Clone, Debug, Default)]
pub struct Workspaces(pub OrderedMap<String, Workspace>);

impl Workspaces {
    pub fn file(project: &Path) -> PathBuf {
        project.join(".bst2/workspaces.yml")
    }

    /// Reads the file as it is now.
    pub fn read(project: &Path) -> Result<Self> {
        Self::from_file(crate::config::read(&Self::file(project)))
    }

    /// Parses the file's text. An empty text stands for a missing file.
    pub fn from_text(project: &Path, text: &str) -> Result<Self> {
        match text {
            "" => Ok(Self::default()),
            _ => Self::from_file(bstd_format::parse_str(&Self::file(project).to_string_lossy(), text)),
        }
    }

    pub fn to_text(&self) -> String {
        let entry = |workspace: &Workspace| {
            let last_build = workspace.last_build.iter().map(|key| ("last_build", key.as_str()));
            [("path", &*workspace.path.to_string_lossy())].into_iter().chain(last_build).collect::<Value>()
        };
        let workspaces: Value = self.0.iter().map(|(name, workspace)| (name, entry(workspace))).collect();
        to_yaml(&json!({ "format-version": FORMAT_VERSION, "workspaces": workspaces }))
    }

    pub(crate) fn from_file(root: Result<Mapping>) -> Result<Self> {
        let root = match root {
            Err(error) if error.is(LoadReason::MissingFile) => return Ok(Self::default()),
            root => root?,
        };
        let version = root.opt_integer("format-version")?.unwrap_or(0);
        if version != FORMAT_VERSION {
            let message =
                format!("Workspace format version {version} is not supported, only {FORMAT_VERSION}");
            return Err(Error::invalid(&root.at, message));
        }
        let workspace = |(name, node): (&str, &Node)| {
            let node = node.mapping(name)?;
            let last_build = node.opt_str("last_build")?.map(str::to_owned);
            Ok((name.to_owned(), Workspace { path: node.str("path")?.into(), last_build }))
        };
        root.section("workspaces")?.iter().map(workspace).collect::<Result<_>>().map(Self)
    }
}
