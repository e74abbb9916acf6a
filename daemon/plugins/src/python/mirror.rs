//! Mirrors that are written in Python.

use std::sync::Arc;

use bstd_base::{Reporter, Result};
use bstd_format::Mapping;
use serde_json::{Value, json};

use super::scene::{Scene, Tables};
use super::source::blame;
use super::{Plugin, Python};
use crate::{Inputs, Mirror, ProjectInfo, SourceJob, Substitute};

pub struct MirrorPlugin {
    plugin: Arc<Plugin>,
    name: String,
    /// Its project, as that was before it had mirrors.
    project: Arc<ProjectInfo>,
    node: Mapping,
    aliases: Vec<String>,
}

impl Plugin {
    /// Configures an entry of `mirrors`.
    pub fn mirror(
        self: &Arc<Self>,
        node: &Mapping,
        project: &Arc<ProjectInfo>,
        python: &Python,
        inputs: &dyn Inputs,
        reporter: &Reporter,
    ) -> Result<Mirror> {
        node.validate_keys(&["name", "kind", "config"])?;
        node.section("config")?;
        let name = node.str("name")?.to_owned();
        let mut mirror = MirrorPlugin {
            plugin: self.clone(),
            name: name.clone(),
            project: project.clone(),
            node: node.clone(),
            aliases: Vec::new(),
        };
        let mut scene = Scene::new(python, &self.interpreter, reporter);
        let arguments = json!({ "spec": mirror.spec(&mut scene.tables) });
        let outcome = scene.remembered(inputs, "configure_mirror", arguments);
        (mirror.aliases, _) =
            outcome.map_err(|error| blame(error, format_args!("mirror at {}", node.at), &node.at))?;
        Ok(Mirror { name, prefixes: Default::default(), plugin: Some(Arc::new(mirror)) })
    }
}

impl MirrorPlugin {
    pub(crate) fn serves(&self, alias: &str) -> bool {
        self.aliases.iter().any(|served| served == alias)
    }

    fn spec(&self, tables: &mut Tables) -> Value {
        let mut spec =
            tables.instance(Some(&self.plugin), &self.name, &self.plugin.kind, &self.project, &self.node.at);
        spec["config"] = tables.mapping(&self.node.section("config").unwrap_or_default());
        spec
    }
}

impl Tables {
    pub(super) fn substitute(&mut self, substitute: &Substitute) -> Value {
        match substitute {
            Substitute::Prefix(prefix) => json!({ "prefix": prefix }),
            Substitute::Plugin { mirror, alias, alias_url } => {
                json!({ "mirror": mirror.spec(self), "alias": alias, "alias_url": alias_url })
            }
        }
    }
}

impl Substitute<'_> {
    /// The full URL for an aliased one, and whether it takes a bearer token.
    pub(crate) fn apply(&self, job: &SourceJob, url: &str) -> Result<(String, bool)> {
        let mirror = match self {
            Self::Prefix(prefix) => {
                return Ok((format!("{prefix}{}", url.split_once(':').map_or(url, |(_, rest)| rest)), false));
            }
            Self::Plugin { mirror, .. } => mirror,
        };
        let mut scene = Scene::new(job.python, &mirror.plugin.interpreter, job.reporter);
        let arguments = json!({ "substitute": scene.tables.substitute(self), "url": url });
        scene.call("mirror_url", arguments)
    }
}
