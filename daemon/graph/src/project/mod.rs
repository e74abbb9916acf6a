//! `project.conf`: finding it, and what its sections mean.
//!
//! - [`ProjectRoot`] finds the project for a working directory.
//! - [`ProjectHeader`] has the settings that are read before any include or conditional.
//! - [`PluginOrigins`] is the `plugins` section, and [`ShellConfig`] the `shell` section.
//! - [`ProjectConfig`] is the rest, with options resolved: variables, overrides for kinds, aliases and
//!   mirrors.
//!
//! The loader parses the header, then makes a [`ProjectConfig`] twice, as BuildStream does. The first pass
//! sees only the project's own files, which is enough to load junctions. The second also sees files included
//! through them.
//!
//! Invariants:
//! - Nothing here resolves an include or opens a junction. The loader hands in composed YAML.
//! - No conditional may set one of [`EARLY_KEYS`].

mod config;
mod origins;
mod shell;

pub use config::ProjectConfig;
pub(crate) use config::ProjectConfigInputs;
pub(crate) use origins::{DeclaredLocation, PluginOrigin, PluginOrigins};
pub use shell::{HostFile, ShellConfig};

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use bstd_base::{Error, LoadReason, Result};
use bstd_files::Reader;
use bstd_format::{FORMAT_VERSION, Mapping, OrderedMap, Scalar, check_symbol, parse_str};
use bstd_plugins::{ExpectedPath, FatalWarnings};

use crate::workspaces::WORKSPACE_MARKER_FILE;

pub const PROJECT_FILE: &str = "project.conf";

/// Keys that are read before includes and conditionals are resolved.
pub const EARLY_KEYS: [&str; 9] = [
    "min-version",
    "name",
    "element-path",
    "plugins",
    "junctions",
    "defaults",
    "fatal-warnings",
    "ref-storage",
    "options",
];
pub const OTHER_KEYS: [&str; 16] = [
    "variables",
    "environment",
    "environment-nocache",
    "split-rules",
    "elements",
    "sources",
    "aliases",
    "mirrors",
    "artifacts",
    "source-caches",
    "fail-on-overlap",
    "shell",
    "sandbox",
    "source-provenance-attributes",
    "(@)",
    "(?)",
];

pub(crate) static DEFAULTS: LazyLock<Mapping> = LazyLock::new(|| {
    parse_str("projectconfig.yaml", include_str!("defaults.yaml")).expect("built-in defaults are valid")
});

/// Where a command's project is.
#[derive(Clone, Debug, PartialEq)]
pub struct ProjectRoot {
    /// The project's folder, with symlinks resolved.
    pub directory: PathBuf,
    /// The element whose workspace the search started in.
    pub workspace_element: Option<String>,
}

impl ProjectRoot {
    /// Searches upward from an absolute path for a project or a workspace.
    pub fn find(start: &Path) -> Result<Option<Self>> {
        for folder in bstd_base::normalize(start).ancestors() {
            let (directory, workspace_element) = if folder.join(PROJECT_FILE).exists() {
                (folder.to_owned(), None)
            } else if folder.join(WORKSPACE_MARKER_FILE).exists() {
                let marker = crate::config::read(&folder.join(WORKSPACE_MARKER_FILE))?;
                let owner = marker
                    .list("projects")?
                    .first()
                    .ok_or_else(|| Error::invalid(&marker.at, "No project is listed"))?;
                let owner = owner.mapping("projects")?;
                (folder.join(owner.str("project-path")?), Some(owner.str("element-name")?.to_owned()))
            } else {
                continue;
            };
            return Ok(directory.canonicalize().ok().map(|directory| Self { directory, workspace_element }));
        }
        Ok(None)
    }
}

/// The settings that are read from `project.conf` itself, before includes and conditionals.
pub(crate) struct ProjectHeader {
    pub name: String,
    pub element_directory: PathBuf,
    pub default_targets: Vec<String>,
    pub fatal_warnings: FatalWarnings,
    /// Refs are kept in `project.refs` and `junction.refs`, not in elements.
    pub separate_refs: bool,
    /// For each project name, the junctions under which it may be loaded again.
    pub duplicates: OrderedMap<String, Vec<Scalar>>,
    pub internal: Vec<Scalar>,
    pub forbids_subproject_uris: bool,
}

impl ProjectHeader {
    pub fn parse(conf: &Mapping, directory: &Path, reader: &Reader) -> Result<Self> {
        let mut root = DEFAULTS.clone();
        root.compose(conf)?;
        check_version(&root)?;
        validate_keys(&root)?;
        let name = root.scalar("name")?;
        check_symbol(name.as_str(), "project name", true, &name.at)?;
        let element_directory =
            ExpectedPath::Directory.project_path(reader, directory, root.scalar("element-path")?)?;
        let defaults = root.section("defaults")?;
        defaults.validate_keys(&["targets"])?;
        let junctions = root.section("junctions")?;
        junctions.validate_keys(&["duplicates", "internal", "disallow-subproject-uris"])?;
        let names = |node: &Mapping, key: &str| {
            node.list(key)?.iter().map(|item| item.scalar(key).cloned()).collect::<Result<_>>()
        };
        let duplicates = junctions.section("duplicates")?;
        Ok(Self {
            name: name.text.to_string(),
            element_directory,
            default_targets: defaults.strings("targets")?,
            fatal_warnings: FatalWarnings(root.strings("fatal-warnings")?),
            separate_refs: root.choice("ref-storage", [("inline", false), ("project.refs", true)])?,
            duplicates: duplicates
                .keys()
                .map(|key| Ok((key.to_owned(), names(&duplicates, key)?)))
                .collect::<Result<_>>()?,
            internal: names(&junctions, "internal")?,
            forbids_subproject_uris: junctions.boolean_or("disallow-subproject-uris", false)?,
        })
    }
}

fn validate_keys(root: &Mapping) -> Result<()> {
    root.validate_keys(&[&EARLY_KEYS[..], &OTHER_KEYS].concat())
}

/// Checks the keys of a fully composed configuration, some of which no included file may set.
pub(crate) fn validate_composed(root: &Mapping) -> Result<()> {
    validate_keys(root)?;
    for key in ["name", "element-path", "min-version", "plugins"] {
        let Some(at) = root.get(key).map(|node| node.at()) else { continue };
        let name = at.file().and_then(|file| file.name.rsplit(':').next());
        if !matches!(name, Some(PROJECT_FILE | "projectconfig.yaml")) {
            return Err(Error::invalid(at, format!("Unexpected key: {key}"))
                .hint(format!("Only {PROJECT_FILE} itself can set it.")));
        }
    }
    Ok(())
}

fn check_version(root: &Mapping) -> Result<()> {
    let node = root
        .scalar("min-version")
        .map_err(|error| error.detail("A project for BuildStream 1 has none, and is not supported."))?;
    let Some((major, minor)) = node.version() else {
        return Err(Error::invalid(&node.at, format!("Malformed version string: {}", node.text))
            .hint("Write it as MAJOR.MINOR."));
    };
    let (our_major, our_minor) = FORMAT_VERSION;
    if major != our_major || minor > our_minor {
        let message = format!(
            "The project needs BuildStream {major}.{minor}; {our_major}.0 to {our_major}.{our_minor} are supported"
        );
        return Err(Error::load(LoadReason::UnsupportedProject, message).at(&node.at));
    }
    Ok(())
}
