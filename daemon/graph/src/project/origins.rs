//! The `plugins` section: where a project takes kinds from.

use std::path::{Path, PathBuf};

use bstd_base::{Domain, Error, Provenance, Reason, Result};
use bstd_files::Reader;
use bstd_format::{Mapping, Node, OrderedMap, Scalar};
use bstd_plugins::ExpectedPath;
use bstd_plugins::python::PluginType;

/// Where an entry of `plugins` says that its plugins are.
#[derive(Clone, Debug)]
pub(crate) enum DeclaredLocation {
    Local { folder: PathBuf, written: String },
    Pip { requirement: String },
    Junction(Scalar),
}

/// The declaration of one plugin kind.
#[derive(Clone, Debug)]
pub(crate) struct PluginOrigin {
    pub location: DeclaredLocation,
    pub allows_deprecated: bool,
    pub at: Provenance,
}

/// A project's declared plugins, keyed by type and kind.
#[derive(Default)]
pub(crate) struct PluginOrigins(OrderedMap<(PluginType, String), PluginOrigin>);

impl PluginOrigins {
    pub fn parse(root: &Mapping, directory: &Path, reader: &Reader) -> Result<Self> {
        let mut origins = Self::default();
        for node in root.list("plugins")? {
            origins.add(node.mapping("plugins")?, directory, reader)?;
        }
        Ok(origins)
    }

    pub fn get(&self, plugin_type: PluginType, kind: &str) -> Option<&PluginOrigin> {
        self.0.get(&(plugin_type, kind.to_owned()))
    }

    pub fn kinds(&self, wanted: PluginType) -> impl Iterator<Item = &str> {
        self.0.keys().filter(move |(plugin_type, _)| *plugin_type == wanted).map(|(_, kind)| kind.as_str())
    }

    fn add(&mut self, node: &Mapping, directory: &Path, reader: &Reader) -> Result<()> {
        let key = node
            .scalar("origin")?
            .choice("origin", &[("local", "path"), ("pip", "package-name"), ("junction", "junction")])?;
        node.validate_keys(&[key, "origin", "sources", "elements", "source-mirrors", "allow-deprecated"])?;
        let value = node.scalar(key)?;
        let location = match key {
            "path" => DeclaredLocation::Local {
                folder: ExpectedPath::Directory.project_path(reader, directory, value)?,
                written: value.text.to_string(),
            },
            "junction" => DeclaredLocation::Junction(value.clone()),
            _ => DeclaredLocation::Pip { requirement: value.text.to_string() },
        };
        let allowed_for_all = node.boolean_or("allow-deprecated", false)?;
        let earlier = self.0.len();
        for plugin_type in [PluginType::Element, PluginType::Source, PluginType::SourceMirror] {
            for entry in node.list(&format!("{plugin_type}s"))? {
                let (kind, allows_deprecated) = match entry {
                    Node::Scalar(kind) => (kind.as_str(), allowed_for_all),
                    _ => {
                        let entry = entry.mapping("plugin")?;
                        entry.validate_keys(&["kind", "allow-deprecated"])?;
                        (entry.str("kind")?, entry.boolean_or("allow-deprecated", allowed_for_all)?)
                    }
                };
                let origin =
                    PluginOrigin { location: location.clone(), allows_deprecated, at: node.at.clone() };
                if self.0.insert_full((plugin_type, kind.to_owned()), origin).0 < earlier {
                    let message = format!("More than one {plugin_type} plugin registered as kind '{kind}'");
                    return Err(Error::new(Domain::Plugin, message)
                        .reason(Reason::DuplicatePlugin)
                        .at(entry.at()));
                }
            }
        }
        Ok(())
    }
}
