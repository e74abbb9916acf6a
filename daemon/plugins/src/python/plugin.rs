//! A kind that is written in Python: where it is, and what its class declares.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Domain, Error, Key, Reason, Reporter, Result};
use bstd_files::Reader;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::context::CallContext;
use crate::ElementTraits;
use crate::workers::Python;

const INTERPRETER: &str = "python3";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PluginType {
    Element,
    Source,
    SourceMirror,
}

impl fmt::Display for PluginType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Element => "element",
            Self::Source => "source",
            Self::SourceMirror => "source-mirror",
        })
    }
}

/// Where to look for a plugin.
#[derive(PartialEq, Eq, Hash)]
pub enum PluginLocation {
    Folder(PathBuf),
    /// An installed package, as a requirement such as `name>=1.0`.
    Package(String),
}

/// What a worker reports after importing a plugin.
#[derive(Deserialize)]
struct Description {
    folder: PathBuf,
    /// The module's name. A package's entry point may name it, and the defaults file, differently from the
    /// kind.
    module: String,
    defaults: String,
    origin: Option<String>,
    sources: BTreeMap<String, String>,
    flags: Map<String, Value>,
    plain_build_element: bool,
}

/// A Python plugin that has been imported and inspected.
pub struct Plugin {
    pub kind: String,
    /// A hash of its code, and of the interpreter and modules that it runs on.
    pub identity: Key,
    plugin_type: PluginType,
    pub(super) interpreter: PathBuf,
    description: Description,
}

impl Plugin {
    /// Imports and inspects the plugin, or reuses the cached description.
    pub fn load(
        python: &Python,
        reader: &Reader,
        reporter: &Reporter,
        plugin_type: PluginType,
        kind: &str,
        location: &PluginLocation,
    ) -> Result<Arc<Self>> {
        let interpreter = find_tool(reader, INTERPRETER).ok_or_else(|| {
            Error::new(Domain::Plugin, format!("The {plugin_type} kind '{kind}' is a Python plugin, and there is no {INTERPRETER} on PATH"))
                .reason(Reason::PythonNotFound)
                .hint("Install Python 3.9 or later.")
        })?;
        let (folder, requirement) = match location {
            PluginLocation::Folder(folder) => (Some(folder.to_string_lossy()), None),
            PluginLocation::Package(requirement) => (None, Some(requirement)),
        };
        let arguments = json!({ "plugin_type": plugin_type.to_string(), "kind": kind, "folder": folder, "requirement": requirement });
        let (description, inputs_hash): (Description, _) =
            CallContext::new(python, &interpreter, reporter).call_cached(reader, "describe", arguments)?;
        let identity =
            Fingerprint::default().add(inputs_hash).add(json!(description.sources).to_string()).finish();
        Ok(Arc::new(Self { kind: kind.to_owned(), identity, plugin_type, interpreter, description }))
    }

    /// The package that it was found in, if it was.
    pub fn package(&self) -> Option<&str> {
        self.description.origin.as_deref()
    }

    /// Where an element kind's defaults are, if it has any.
    pub fn defaults_file(&self) -> PathBuf {
        self.description.folder.join(&self.description.defaults)
    }

    /// The deprecation message, which may be empty. `None` if the plugin is not deprecated.
    pub fn deprecation(&self) -> Option<&str> {
        let message = self.description.flags.get("BST_PLUGIN_DEPRECATION_MESSAGE").and_then(Value::as_str);
        self.flag("BST_PLUGIN_DEPRECATED").then_some(message.unwrap_or_default())
    }

    fn flag(&self, name: &str) -> bool {
        self.description
            .flags
            .get(name)
            .is_some_and(|value| *value == true || value.as_i64().is_some_and(|number| number != 0))
    }

    /// Whether it overrides nothing of `BuildElement`, so that its elements need no Python.
    pub(super) fn is_plain_build_element(&self) -> bool {
        self.description.plain_build_element && self.flag("BST_RUN_COMMANDS")
    }

    pub(super) fn traits(&self) -> ElementTraits {
        ElementTraits {
            artifact_version: self
                .description
                .flags
                .get("BST_ARTIFACT_VERSION")
                .and_then(Value::as_u64)
                .unwrap_or(0) as u32,
            strict_rebuild: self.flag("BST_STRICT_REBUILD"),
            allows_build_dependencies: !self.flag("BST_FORBID_BDEPENDS"),
            allows_runtime_dependencies: !self.flag("BST_FORBID_RDEPENDS"),
            allows_sources: !self.flag("BST_FORBID_SOURCES"),
            has_files: self.flag("BST_ELEMENT_HAS_ARTIFACT"),
        }
    }

    /// What a worker needs to import it as it was when it was described.
    pub(super) fn code(&self) -> Value {
        let Description { folder, module, sources, .. } = &self.description;
        json!({ "type": self.plugin_type.to_string(), "kind": self.kind, "folder": folder, "module": module, "sources": sources })
    }
}

/// The first program of that name on the client's PATH.
pub(super) fn find_tool(reader: &Reader, name: &str) -> Option<PathBuf> {
    let search_path = reader.variable("PATH").unwrap_or_else(|| "/usr/bin:/bin".to_owned());
    search_path
        .split(':')
        .map(|folder| Path::new(folder).join(name))
        .find(|path| path.is_absolute() && reader.is_program(path))
}
