//! Loads a request's project. That may take a job, to fetch a junction.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use bstd_base::{Key, Level, Reason, Result};
use bstd_format::Mapping;
use bstd_graph::{Definition, Graph, JunctionFetcher, LoadSettings, Targets};
use bstd_plugins::elements::JUNCTION;

use super::staged_junction;
use crate::event::JobKind;
use crate::jobs::{self, sources};
use crate::request::{Pipeline, Request};

impl Request {
    /// Loads the named elements, or with no names the default ones.
    pub fn load(&self, patterns: &[String], except: &[String]) -> Result<Arc<Graph>> {
        self.load_targets(&self.targets(patterns, except)?)
    }

    pub(crate) fn targets(&self, patterns: &[String], except: &[String]) -> Result<Targets> {
        Targets::check_patterns(patterns)?;
        let patterns = self.or_workspace_element(patterns);
        Ok(Targets { patterns, except: except.to_vec(), or_defaults: true, ..Targets::default() })
    }

    pub(crate) fn load_settings(&self) -> Result<LoadSettings> {
        let preset = self.invocation.preset.as_ref().map(|name| self.settings.preset(name)).transpose()?;
        Ok(LoadSettings {
            preset: preset.map_or_else(Mapping::default, Mapping::clone),
            directory: self.project()?.directory.clone(),
            config: self.config().clone(),
            options: self.invocation.options.clone(),
            default_mirror: self.invocation.default_mirror.clone(),
            environment: self.invocation.environment.clone(),
        })
    }

    /// Loads the project with additional options, and sends no messages.
    pub(crate) fn load_variant(
        &self,
        patterns: Vec<String>,
        options: Vec<(String, String)>,
    ) -> Result<Arc<Graph>> {
        let settings = LoadSettings {
            options: [self.invocation.options.clone(), options].concat(),
            ..self.load_settings()?
        };
        self.load_with(&settings, &Targets { patterns, ..Targets::default() })
    }

    pub(crate) fn load_quietly(&self, targets: &Targets) -> Result<Arc<Graph>> {
        self.load_with(&self.load_settings()?, targets)
    }

    fn load_with(&self, settings: &LoadSettings, targets: &Targets) -> Result<Arc<Graph>> {
        self.engine.project(settings)?.loads.load(&self.engine.files, settings, targets, &self.python, self)
    }

    pub(crate) fn load_targets(&self, targets: &Targets) -> Result<Arc<Graph>> {
        const LOADING: &str = "Loading elements";
        const RESOLVING: &str = "Resolving elements";
        if let Some(round) = &self.round {
            return Ok(round.graph.clone());
        }
        if self.project.is_none() && targets.patterns.iter().any(|pattern| Targets::is_glob(pattern)) {
            self.project().map_err(|error| error.reason(Reason::GlobElementsWithoutProject))?;
        }
        let settings = self.load_settings()?;
        let start = Instant::now();
        self.reporter.say(Level::Start, LOADING, None);
        let graph = self
            .load_with(&settings, targets)
            .inspect_err(|_| self.reporter.emit(Level::Failure, LOADING, None, Some(start.elapsed())))?;

        // Scripts look for both of BuildStream's steps, which are one here.
        let count = graph.len();
        self.reporter.emit(
            Level::Success,
            LOADING,
            Some(&format!("{count} subtasks processed")),
            Some(start.elapsed()),
        );
        self.reporter.say(Level::Start, RESOLVING, None);
        graph.messages.iter().for_each(|message| self.reporter.sink().message(message.clone()));
        self.reporter.emit(
            Level::Success,
            RESOLVING,
            Some(&format!("{count} of {count} subtasks processed")),
            Some(Default::default()),
        );
        Ok(graph)
    }

    /// Loads the targets into a pipeline. With no names, uses the default targets except junctions.
    pub(crate) fn pipeline(&self, targets: &[String]) -> Result<Pipeline<'_>> {
        let mut pipeline = Pipeline::new(self, self.load(targets, &[])?)?;
        if targets.is_empty() {
            pipeline.targets.retain(|id| pipeline.graph[*id].definition.kind() != JUNCTION);
        }
        Ok(pipeline)
    }
}

impl JunctionFetcher for Request {
    fn check_out(&self, junction: &Arc<Definition>, key: Key, folder: &Path) -> Result<()> {
        if sources::cached(self.store(), junction)?.is_none() {
            let mut scheduler = self.scheduler(&[JobKind::Fetch]);
            scheduler.enqueue(JobKind::Fetch, 0, ());
            scheduler.run(&mut |()| Ok(jobs::fetch::upstream_job(junction, Some(key))))?;
        }
        let tree = sources::staged(self.store(), junction)?;
        staged_junction::stage(self, junction, &tree, folder)
    }
}
