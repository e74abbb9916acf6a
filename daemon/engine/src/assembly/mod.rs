//! The build job: from an element and its inputs to a cached artifact.

pub(crate) mod continuation;
mod record;

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Level, Reason, Result};
use bstd_format::{Mapping, Scalar, to_yaml};
use bstd_graph::config::{ExecutionSpec, KeepBuildTrees, UserConfig};
use bstd_graph::{Definition, ElementId};
use bstd_plugins::{Build, BuildOptions};
use bstd_store::{Artifact, Shelf, Store, Tree};

use crate::execution::{self, Execution, RemoteActions};
use crate::host::{Host, Inputs};
use crate::incremental::State;
use crate::jobs::{Job, JobContext, Outcome, log_folder};
use crate::mishap::{self, Witness};
use crate::pipeline::artifact_name;
use crate::reuse::Reuse;
use crate::workspaces::Place;
use crate::{Pipeline, socket};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Manner {
    #[default]
    Usual,
    /// Build although it is cached, with the configure commands that its workspace would skip.
    Reconfigure,
    /// Build although it is cached, using nothing of any earlier build. What is cached stays.
    Afresh,
}

struct Assembly {
    definition: Arc<Definition>,
    /// The top-level project.
    project: PathBuf,
    strong: Key,
    strict: Key,
    weak: Key,
    inputs: Inputs,
    manner: Manner,
    shelf: Shelf,
    /// The folders that persist between its builds.
    granted: Vec<Scalar>,
    services: Option<ExecutionSpec>,
    /// An earlier failure, to be shown again in place of a build.
    failure: Option<Arc<Artifact>>,
}

pub(crate) fn build_job(pipeline: &Pipeline, id: ElementId) -> Result<Job> {
    let element = &pipeline.graph[id];
    let definition = element.definition.clone();
    let (Some(strong), Some(strict), Some(weak)) = (pipeline.key(id), element.keys.strict, element.keys.weak)
    else {
        return Err(Error::new(
            Domain::Pipeline,
            format!("The cache key of {} is unknown", definition.full_name),
        ));
    };
    let failure = pipeline.artifact(id).cloned();
    let (inputs, manner) = (Inputs::of_build(pipeline, id), pipeline.manner(id));
    let granted = (pipeline.request.own.incremental.get(definition.kind()))
        .filter(|_| pipeline.incremental && definition.plugin.runs_commands());
    let granted = granted.cloned().unwrap_or_default();
    let shelf = if granted.is_empty() { inputs.shelf() } else { Shelf::Incremental };
    let variant = (pipeline.request.config().keep_build_trees, pipeline.request.own.sandbox, manner, shelf);
    let shared_as = format!("{} {variant:?}", artifact_name(&definition, strong));
    let assembly = Assembly {
        definition: definition.clone(),
        project: pipeline.graph.projects[0].directory.clone(),
        strong,
        strict,
        weak,
        inputs,
        manner,
        shelf,
        granted,
        services: execution::services(&pipeline.request.invocation, &pipeline.graph.projects[0].name)?,
        failure,
    };
    Ok(Job {
        log_folder: log_folder(&definition),
        subject: pipeline.subject(id),
        shared_as: assembly.failure.is_none().then_some(shared_as),
        work: Arc::new(move |context| assembly.run(context)),
    })
}

pub(crate) fn build_options(config: &UserConfig, definition: Option<&Definition>) -> BuildOptions {
    BuildOptions {
        workspaced: definition.is_some_and(|definition| definition.workspace.is_some()),
        keeps_build_tree: config.keep_build_trees == KeepBuildTrees::Always,
        key_length: config.logging.key_length as usize,
    }
}

/// Whether the element itself is at fault, so that trying again would end the same way.
fn is_lasting(error: &Error) -> bool {
    error.domain == Domain::Element
        || error.has_reason(Reason::CommandFailed)
        || error.has_reason(Reason::MissingCommand)
}

fn show_again(context: &JobContext, failure: &Artifact) -> Result<Outcome> {
    for log in &failure.logs {
        context.reporter.sink().output(&context.cache.store.read(&log.digest)?);
    }
    let error = Error::new(Domain::Element, &failure.error).reason(Reason::CachedFailure);
    let error = if failure.error_details.is_empty() { error } else { error.detail(&failure.error_details) };
    Err(error.hint("This failure was cached. To build again, pass --retry-failed."))
}

impl Assembly {
    fn place(&self) -> Place<'_> {
        Place { project: &self.project, element: &self.definition.full_name }
    }

    fn cached(&self, store: &Store) -> Result<Option<Artifact>> {
        let artifact = store.artifact_on(self.shelf, &artifact_name(&self.definition, self.strong))?;
        Ok(artifact.filter(|artifact| artifact.success))
    }

    /// State is on this machine, so an element that has some is built here.
    fn execution<'a>(&self, context: &'a JobContext) -> Option<Execution<'a>> {
        let services = self.services.as_ref().filter(|_| self.granted.is_empty())?;
        // To build an artifact again is to ask for a real build.
        let is_rebuild =
            RemoteActions::exist(&context.cache.store, &artifact_name(&self.definition, self.strong));
        Execution::new(context, services, is_rebuild || self.manner != Manner::Usual)
    }

    fn run(&self, context: &JobContext) -> Result<Outcome> {
        let store = &context.cache.store;
        if let Some(failure) = &self.failure {
            return show_again(context, failure);
        }
        if let Some(artifact) = self.cached(store)?.filter(|_| self.manner == Manner::Usual) {
            return Ok(Outcome::Found(Arc::new(artifact)));
        }

        let witness = Witness::new(store)?;
        self.build(context, &witness).or_else(|error| witness.check().and(Err(error)))
    }

    fn build(&self, context: &JobContext, witness: &Witness) -> Result<Outcome> {
        let store = &context.cache.store;
        // Builds do not use it, but it is part of the cache's layout, and people's clean-up scripts expect it.
        let _ = std::fs::create_dir_all(store.root().join("build"));
        let settings = self.definition.settings()?;
        let mut options = build_options(&context.invocation.config, Some(&self.definition));
        let state = State::claim(context, self.place(), &self.granted, &settings)?;
        options.keeps_build_tree |= state.is_some();
        let reusable = !options.workspaced && state.is_none() && self.manner == Manner::Usual;
        let reuse = reusable.then(|| Reuse::new(artifact_name(&self.definition, self.strong)));
        let execution = self.execution(context);

        let mut host = Host::new(&self.inputs, context.local_sandbox(), &context.python, true);
        (host.manner, host.job) = (self.manner, Some(context));
        let runner = &mut host.runner;
        (runner.shelf, runner.afresh) = (self.shelf, self.manner == Manner::Afresh);
        runner.backing = socket::backing(&context.cache, self.services.as_ref(), self.shelf);
        (runner.reuse, runner.state, runner.execution) = (reuse.as_ref(), state.as_ref(), execution.as_ref());
        let mut build =
            Build::new(&host, &settings, &self.definition.project.fatal_warnings, &context.reporter, options);
        let (files, failure) = self.assemble(context, &mut build)?;

        let origin = reuse.as_ref().and_then(Reuse::origin);
        if let Some((key, log)) = &origin {
            let length = options.key_length;
            context.reporter.info(&format!(
                "Reused the result of {key:.length$}, which had the same inputs and commands"
            ));
            context.reporter.sink().output(&store.read(log).unwrap_or_default());
        }
        let artifact = context.reporter.activity("Caching artifact", None, || {
            let artifact = self.describe(context, &build, files, failure.as_ref())?;
            self.record(context, &artifact, witness, &host.runner).map(|()| artifact)
        })?;
        if let Some(error) = failure {
            return Err(error);
        }
        if let (Some(reuse), Shelf::Clean, [log]) = (&reuse, self.shelf, &artifact.logs[..]) {
            reuse.publish(store, log.digest)?;
        }
        let artifact = Arc::new(artifact);
        Ok(if origin.is_some() { Outcome::Reused(artifact) } else { Outcome::Built(artifact) })
    }

    /// Returns the files, and the failure if it is one to be cached.
    fn assemble(&self, context: &JobContext, build: &mut Build) -> Result<(Option<Tree>, Option<Error>)> {
        let plugin = &self.definition.plugin;
        plugin.configure_sandbox(build)?;
        let environment =
            build.sandbox.environment.clone().unwrap_or_else(|| build.settings.environment_pairs());
        let environment: Mapping =
            environment.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
        let title = format!("Build environment for element {}", self.definition.name);
        context.reporter.say(Level::Log, &title, Some(&to_yaml(&environment.to_json())));
        plugin.stage(build)?;

        let outcome = match plugin.assemble(build).and_then(|folder| collect(build, &folder)) {
            Ok(files) => (Some(files), None),
            Err(error) if is_lasting(&error) => {
                mishap::judge_plugin_failure(&context.cache.store, &error)?;
                (build.salvage.as_ref().and_then(|folder| collect(build, folder).ok()), Some(error))
            }
            Err(error) => return Err(error),
        };
        context.cancel.check().map(|()| outcome)
    }
}

/// The entries of a folder in the sandbox, without any property of the folder itself.
fn collect(build: &Build, folder: &str) -> Result<Tree> {
    let missing = |_| {
        Error::new(
            Domain::Element,
            format!("Directory '{folder}' was not found inside the sandbox, so there is nothing to collect"),
        )
    };
    Ok(build.sandbox.root.directory(folder).map_err(missing)?.with_read_only(None).with_mtime(None))
}
