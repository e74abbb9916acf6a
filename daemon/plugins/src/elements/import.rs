//! `import`: sources as they are.

use bstd_base::{Domain, Error, Result};
use serde_json::{Value, json};

use crate::{Build, Element, ElementGraph, ElementId, ElementSetup, SourceJob, quote};

pub(super) const DEFAULTS: &str = "config: {source: /, target: /}";

struct Import {
    source: String,
    target: String,
}

pub(super) fn configure(setup: &ElementSetup) -> Result<Box<dyn Element>> {
    let config = &setup.settings.config;
    config.validate_keys(&["source", "target"])?;
    Ok(Box::new(Import {
        source: config.str("source")?.to_owned(),
        target: config.str("target")?.to_owned(),
    }))
}

impl Element for Import {
    fn preflight(&self, setup: &ElementSetup) -> Result<()> {
        if setup.own.sources.is_empty() {
            Err(setup.error("There is nothing to import: add a source"))
        } else {
            Ok(())
        }
    }

    fn unique_key(&self) -> Value {
        json!({ "source": self.source, "target": self.target })
    }

    fn runs_commands(&self) -> bool {
        false
    }

    fn script(&self, (graph, id): (&dyn ElementGraph, ElementId), _: &SourceJob) -> Result<Option<String>> {
        let settings = graph.settings(id)?;
        let path = |parts: &[&str]| quote(parts.join("/").trim_end_matches('/')).into_owned();
        let from = path(&[settings.variable("build-root"), self.source.trim_start_matches('/')]);
        let to = path(&[settings.variable("install-root"), self.target.trim_start_matches('/')]);
        Ok(Some(super::shell_script(&[format!("mkdir -p {to}"), format!("cp -a {from}/. {to}")])))
    }

    fn assemble(&self, build: &mut Build) -> Result<String> {
        build.stage_sources("input")?;
        let files = build.sandbox.root.directory(&format!("input/{}", self.source))?;
        if files.is_empty() {
            return Err(Error::new(
                Domain::Element,
                format!("No files were found inside directory '{}'", self.source),
            ));
        }
        build
            .sandbox
            .root
            .edit(&format!("output/{}", self.target), true, |folder| folder.import(&files, None))?;
        Ok("/output".to_owned())
    }
}
