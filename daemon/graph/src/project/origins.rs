//! The `plugins` section: where a project takes kinds from.

use std::path::{Path, PathBuf};

use bstd_base::{Domain, Error, Provenance, Reason, Result};
use bstd_files::Reader;
use bstd_format::{Mapping, Node, OrderedMap, Scalar};
use bstd_plugins::Expect;
use bstd_plugins::python::PluginType;

#[derive(Clone, Debug)]
pub(crate) enum Place {
    Local { folder: PathBuf, written: String },
    Pip { requirement: String },
    Junction(Scalar),
}

#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub place: Place,
    pub allows_deprecated: bool,
    pub at: Provenance,
}

#[derive(Default)]
pub(crate) struct Origins(OrderedMap<(PluginType, String), Origin>);

impl Origins {
    pub fn parse(root: &Mapping, directory: &Path, reader: &Reader) -> Result<Self> {
        let mut origins = Self::default();
        for node in root.list("plugins")? {
            origins.add(node.mapping("plugins")?, directory, reader)?;
        }
        Ok(origins)
    }

    pub fn get(&self, plugin_type: PluginType, kind: &str) -> Option<&Origin> {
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
        let place = match key {
            "path" => Place::Local {
                folder: Expect::Directory.project_path(reader, directory, value)?,
                written: value.text.to_string(),
            },
            "junction" => Place::Junction(value.clone()),
            _ => Place::Pip { requirement: value.text.to_string() },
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
                let origin = Origin { place: place.clone(), allows_deprecated, at: node.at.clone() };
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
