//! The base of kinds that configure, build and install sources. On its own it is `manual`.

use bstd_base::Result;
use serde_json::Value;

use super::layout::{DependencyGroups, each_config};
use crate::{Batch, Build, Element, ElementGraph, ElementId, ElementSetup, SourceJob, StageOptions};

pub(super) const MANUAL_DEFAULTS: &str = "
config:
  configure-commands: []
  build-commands: []
  install-commands: []
  strip-commands: ['%{strip-binaries}']
";

const STEPS: [&str; 4] = ["configure-commands", "build-commands", "install-commands", "strip-commands"];

pub struct BuildElement {
    commands: [Vec<String>; STEPS.len()],
    subdirectory: String,
    serial: bool,
    layout: DependencyGroups,
    /// Dependencies whose staged tree's digest goes into an environment variable.
    digests: DependencyGroups,
}

pub(super) fn configure(setup: &ElementSetup) -> Result<Box<dyn Element>> {
    Ok(Box::new(BuildElement::new(setup)?))
}

impl BuildElement {
    pub fn new(setup: &ElementSetup) -> Result<Self> {
        let config = &setup.settings.config;
        config.validate_keys(&STEPS)?;
        let [configure, build, install, strip] = STEPS.map(|step| config.strings(step));
        Ok(Self {
            commands: [configure?, build?, install?, strip?],
            subdirectory: setup.settings.variable("command-subdir").to_owned(),
            // Any value counts for the key, even a false one.
            serial: !setup.settings.variable("notparallel").is_empty(),
            layout: DependencyGroups::default(),
            digests: DependencyGroups::default(),
        })
    }
}

impl Element for BuildElement {
    fn configure_dependencies(&mut self, setup: &ElementSetup) -> Result<()> {
        each_config(setup, &["location", "digest-environment"], |position, path, config| {
            self.layout.add(config.opt_str("location")?.unwrap_or("/"), position, path);
            if let Some(variable) = config.opt_str("digest-environment")? {
                self.digests.add(variable, position, path);
            }
            Ok(())
        })
    }

    fn unique_key(&self) -> Value {
        let mut key: Value = STEPS.into_iter().zip(self.commands.clone()).collect();
        if !self.subdirectory.is_empty() {
            key["command-subdir"] = self.subdirectory.as_str().into();
        }
        if self.serial {
            key["notparallel"] = true.into();
        }
        if self.layout.names().any(|location| !matches!(location, "/" | "")) {
            key["layout"] = self.layout.to_json();
        }
        if self.digests.names().next().is_some() {
            // The misspelling is part of BuildStream's keys.
            key["digest-enviornment"] = self.digests.to_json();
        }
        key
    }

    fn runs_commands(&self) -> bool {
        true
    }

    fn script(&self, _: (&dyn ElementGraph, ElementId), _: &SourceJob) -> Result<Option<String>> {
        Ok(Some(super::shell_script(self.commands.iter().flatten())))
    }

    fn configure_sandbox(&self, build: &mut Build) -> Result<()> {
        let build_root = build.settings.variable("build-root");
        build.sandbox.mark_directory(build_root)?;
        build.sandbox.mark_directory(build.settings.variable("install-root"))?;
        build.sandbox.set_working_directory(&match self.subdirectory.as_str() {
            "" => build_root.to_owned(),
            absolute if absolute.starts_with('/') => absolute.to_owned(),
            relative => format!("{}/{relative}", build_root.trim_end_matches('/')),
        })?;

        let mut environment = build.settings.environment_pairs();
        for variable in self.digests.names() {
            let ids = self.digests.closure(variable, build);
            let digest =
                build.reporter.quiet_activity(&format!("Staging dependencies for '{variable}'"), || {
                    build.enter_subsandbox();
                    build.stage_artifacts(&ids, &StageOptions::at("/"))?;
                    build.leave_subsandbox()
                })?;
            environment.retain(|(name, _)| name != variable);
            environment.push((variable.to_owned(), digest.to_string()));
        }
        build.sandbox.environment = Some(environment);
        Ok(())
    }

    fn stage(&self, build: &mut Build) -> Result<()> {
        self.layout.stage(build)?;
        build.stage_sources(build.settings.variable("build-root"))
    }

    fn assemble(&self, build: &mut Build) -> Result<String> {
        let [configure, rest @ ..] = &self.commands;
        let mut batch = Batch::new(true);
        let plan = build.plan_configure(!configure.is_empty());
        configure.iter().filter(|_| plan.run).for_each(|script| batch.push(build.script(script)));
        plan.marker.inspect(|marker| batch.touch(marker));
        rest.iter().flatten().for_each(|script| batch.push(build.script(script)));
        if let Some(build_root) = build.disposable_build_root() {
            batch.clean(build_root);
        }
        build.run_batch(batch)?;
        Ok(build.settings.variable("install-root").to_owned())
    }
}
