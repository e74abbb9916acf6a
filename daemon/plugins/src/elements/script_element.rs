//! The base of kinds that run commands over their dependencies. On its own it is `script`.

use bstd_base::Result;
use serde_json::{Value, json};

use super::layout::{DependencyGroups, each_config};
use crate::{Batch, Build, Element, ElementSetup, ElementTraits};

pub(super) const TRAITS: ElementTraits = ElementTraits {
    strict_rebuild: true,
    allows_runtime_dependencies: false,
    allows_sources: false,
    ..ElementTraits::DEFAULT
};

pub(super) const DEFAULTS: &str = "
variables: {cwd: /}
config: {root-read-only: False, commands: []}
";

pub struct ScriptElement {
    /// Named lists of commands, in the order they run.
    pub groups: Vec<(String, Vec<String>)>,
    pub working_directory: String,
    pub install_root: String,
    pub read_only: bool,
    layout: DependencyGroups,
}

pub(super) fn configure(setup: &ElementSetup) -> Result<Box<dyn Element>> {
    let config = &setup.settings.config;
    config.validate_keys(&["commands", "root-read-only"])?;
    let folder = |variable| {
        Some(setup.settings.variable(variable)).filter(|it| !it.is_empty()).unwrap_or("/").to_owned()
    };
    Ok(Box::new(ScriptElement {
        groups: vec![("commands".to_owned(), config.strings("commands")?)],
        working_directory: folder("cwd"),
        install_root: folder("install-root"),
        read_only: config.boolean("root-read-only")?,
        layout: DependencyGroups::default(),
    }))
}

impl Element for ScriptElement {
    fn configure_dependencies(&mut self, setup: &ElementSetup) -> Result<()> {
        each_config(setup, &["location"], |position, path, config| {
            self.layout.add(config.opt_str("location")?.unwrap_or("/"), position, path);
            Ok(())
        })
    }

    fn unique_key(&self) -> Value {
        json!({
            "commands": self.groups.iter().cloned().collect::<Value>(),
            "cwd": self.working_directory,
            "install-root": self.install_root,
            "layout": self.layout.to_json(),
            "root-read-only": self.read_only,
        })
    }

    fn runs_commands(&self) -> bool {
        true
    }

    fn configure_sandbox(&self, build: &mut Build) -> Result<()> {
        build.sandbox.environment = Some(build.settings.environment_pairs());
        build.sandbox.set_working_directory(&self.working_directory)?;
        build.sandbox.mark_directory(&self.install_root)
    }

    fn stage(&self, build: &mut Build) -> Result<()> {
        self.layout.stage(build)?;
        Ok(build.sandbox.root.create_directory(&self.install_root)?)
    }

    fn assemble(&self, build: &mut Build) -> Result<String> {
        let mut batch = Batch::new(self.read_only);
        batch.collect = Some(self.install_root.clone());
        self.groups
            .iter()
            .flat_map(|(_, scripts)| scripts)
            .for_each(|script| batch.push(build.script(script)));
        if let Some(build_root) = build.disposable_build_root() {
            batch.clean(build_root);
        }
        build.run_batch(batch)?;
        Ok(self.install_root.clone())
    }
}
