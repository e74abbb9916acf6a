//! Mirrors that are written in Python.

use std::any::Any;
use std::sync::Arc;

use bstd_base::{Reporter, Result};
use bstd_files::Reader;
use bstd_format::Mapping;
use serde_json::{Value, json};

use super::Plugin;
use super::context::{CallContext, HandleTables};
use super::source::add_crash_context;
use crate::api::aliases::{Candidate, MirrorPlugin};
use crate::workers::Python;
use crate::{AliasSubstitute, Mirror, ProjectInfo, SourceJob};

struct PythonMirror {
    plugin: Arc<Plugin>,
    name: String,
    /// Its project's information, from before the mirrors were added.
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
        reader: &Reader,
        reporter: &Reporter,
    ) -> Result<Mirror> {
        node.validate_keys(&["name", "kind", "config"])?;
        node.section("config")?;
        let name = node.str("name")?.to_owned();
        let mut mirror = PythonMirror {
            plugin: self.clone(),
            name: name.clone(),
            project: project.clone(),
            node: node.clone(),
            aliases: Vec::new(),
        };
        let mut context = CallContext::new(python, &self.interpreter, reporter);
        let arguments = json!({ "spec": mirror.spec(&mut context.tables) });
        let outcome = context.call_cached(reader, "configure_mirror", arguments);
        (mirror.aliases, _) = outcome
            .map_err(|error| add_crash_context(error, format_args!("mirror at {}", node.at), &node.at))?;
        Ok(Mirror { name, prefixes: Default::default(), plugin: Some(Arc::new(mirror)) })
    }
}

impl PythonMirror {
    fn spec(&self, tables: &mut HandleTables) -> Value {
        let mut spec =
            tables.instance(Some(&self.plugin), &self.name, &self.plugin.kind, &self.project, &self.node.at);
        spec["config"] = tables.mapping(&self.node.section("config").unwrap_or_default());
        spec
    }
}

impl HandleTables {
    pub(super) fn candidate(&mut self, Candidate { substitute, mirror, penalty }: &Candidate) -> Value {
        json!({ "substitute": self.substitute(substitute), "mirror": mirror, "keeps_failing": *penalty > 0 })
    }

    fn substitute(&mut self, substitute: &AliasSubstitute) -> Value {
        match substitute {
            AliasSubstitute::Prefix(prefix) => json!({ "prefix": prefix }),
            AliasSubstitute::Plugin { mirror, alias, alias_url } => {
                let spec =
                    (*mirror as &dyn Any).downcast_ref::<PythonMirror>().map(|mirror| mirror.spec(self));
                json!({ "mirror": spec, "alias": alias, "alias_url": alias_url })
            }
        }
    }
}

impl MirrorPlugin for PythonMirror {
    fn serves(&self, alias: &str) -> bool {
        self.aliases.iter().any(|served| served == alias)
    }

    fn translate(&self, job: &SourceJob, substitute: &AliasSubstitute, url: &str) -> Result<(String, bool)> {
        let mut context = CallContext::new(job.python, &self.plugin.interpreter, job.reporter);
        let arguments = json!({ "substitute": context.tables.substitute(substitute), "url": url });
        context.call("mirror_url", arguments)
    }
}
