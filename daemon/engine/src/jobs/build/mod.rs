//! The build job: from an element and the artifacts of its dependencies to a cached artifact.
//!
//! [`job`] takes all that the build needs out of the pipeline. The job gives the element's kind a
//! `bstd_plugins::Build`, backed by a [`SandboxHost`]: that has the dependencies' trees, and passes commands
//! to an `exec::Runner`. The kind stages and assembles. In [`record`], `store_contents` then stores the
//! artifact's tree, log and metadata, and `commit` writes the refs. [`report`] says why commands ran.
//!
//! A failure is cached like a result if it is the element's own fault.

mod changed_file;
mod host;
mod record;
mod report;
mod workspace_tree;

pub(crate) use host::{BuildInputs, PartialInputs, SandboxHost};

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Level, Reason, Result};
use bstd_format::{Mapping, Scalar, to_yaml};
use bstd_graph::config::{ExecutionSpec, KeepBuildTrees, Reuse, UserConfig};
use bstd_graph::{Definition, ElementId};
use bstd_plugins::{Build, BuildOptions};
use bstd_store::{Artifact, RefNamespace, Store, Tree};

use crate::cache::build_reports::{BuildReport, CommandOutcome};
use crate::cache::{ProjectElement, RemoteActions, artifact_name, partial};
use crate::exec::action_cache::ActionCache;
use crate::exec::host_failure::{self, CacheDeletionCheck};
use crate::exec::{ClusterExecution, IncrementalState, Runner, TraceCache, cluster, remote_apis_socket};
use crate::jobs::traces;
use crate::request::{BuildMode, Pipeline, Remotes};
use crate::scheduler::{Job, JobContext, Outcome, log_folder};

/// All that one element's build needs, copied out of the request.
struct BuildJob {
    definition: Arc<Definition>,
    /// The folder of the top-level project.
    project: PathBuf,
    strong: Key,
    strict: Key,
    weak: Key,
    inputs: BuildInputs,
    partial_inputs: PartialInputs,
    /// The servers whose traces it may use.
    trace_servers: Option<Arc<Remotes>>,
    mode: BuildMode,
    namespace: RefNamespace,
    reuse: Reuse,
    /// The folders that persist between its builds.
    state_folders: Vec<Scalar>,
    services: Option<ExecutionSpec>,
    /// An earlier failure, to be shown again in place of a build.
    failure: Option<Arc<Artifact>>,
}

/// Makes the job that builds an element. Its build dependencies must be cached.
pub(crate) fn job(pipeline: &Pipeline, id: ElementId, partial_inputs: PartialInputs) -> Result<Job> {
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
    let (inputs, mode) = (BuildInputs::of_build(pipeline, id), pipeline.mode(id));
    let state_folders = (pipeline.request.settings.incremental.get(definition.kind()))
        .filter(|_| pipeline.incremental && definition.plugin.runs_commands());
    let state_folders = state_folders.cloned().unwrap_or_default();
    let namespace = if state_folders.is_empty() { inputs.namespace() } else { RefNamespace::Incremental };
    let (settings, keep_build_trees) =
        (&pipeline.request.settings, pipeline.request.config().keep_build_trees);
    let reuse = settings.reuse.of(&definition.full_name);
    let variant = (keep_build_trees, settings.sandbox, reuse, mode, namespace);
    let shared_as = format!("{} {variant:?}", artifact_name(&definition, strong));
    let build = BuildJob {
        definition: definition.clone(),
        project: pipeline.graph.projects[0].directory.clone(),
        strong,
        strict,
        weak,
        inputs,
        partial_inputs,
        trace_servers: (mode == BuildMode::Normal && namespace == RefNamespace::Clean)
            .then(|| traces::servers_to_pull(pipeline.request, &pipeline.graph, id))
            .flatten(),
        mode,
        namespace,
        reuse,
        state_folders,
        services: cluster::services(&pipeline.request.invocation, &pipeline.graph.projects[0].name)?,
        failure,
    };
    Ok(Job {
        log_folder: log_folder(&definition),
        subject: pipeline.subject(id),
        shared_as: build.failure.is_none().then_some(shared_as),
        work: Arc::new(move |context| build.run(context)),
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
fn is_element_fault(error: &Error) -> bool {
    error.domain == Domain::Element
        || error.has_reason(Reason::CommandFailed)
        || error.has_reason(Reason::MissingCommand)
}

fn replay_failure(context: &JobContext, failure: &Artifact) -> Result<Outcome> {
    for log in &failure.logs {
        context.reporter.sink().output(&context.cache.store.read(&log.digest)?);
    }
    let error = Error::new(Domain::Element, &failure.error).reason(Reason::CachedFailure);
    let error = if failure.error_details.is_empty() { error } else { error.detail(&failure.error_details) };
    Err(error.hint("This failure was cached. To build again, pass --retry-failed."))
}

impl BuildJob {
    fn project_element(&self) -> ProjectElement<'_> {
        ProjectElement { project: &self.project, element: &self.definition.full_name }
    }

    fn cached(&self, store: &Store) -> Result<Option<Artifact>> {
        let artifact = store.artifact_in(self.namespace, &artifact_name(&self.definition, self.strong))?;
        Ok(artifact.filter(|artifact| artifact.success))
    }

    /// The cluster to build on, if any. An element with incremental state is built locally, where that state
    /// is.
    fn execution<'a>(&self, context: &'a JobContext) -> Option<ClusterExecution<'a>> {
        let services = self.services.as_ref().filter(|_| self.state_folders.is_empty())?;
        // A rebuild of a deleted artifact bypasses the cluster's action cache, since the user wants a real
        // build.
        let is_rebuild =
            RemoteActions::exist(&context.cache.store, &artifact_name(&self.definition, self.strong));
        ClusterExecution::new(
            context.access(),
            &context.unreachable,
            services,
            is_rebuild || self.mode != BuildMode::Normal,
        )
    }

    fn run(&self, context: &JobContext) -> Result<Outcome> {
        let store = &context.cache.store;
        if let Some(failure) = &self.failure {
            return replay_failure(context, failure);
        }
        if let Some(artifact) = self.cached(store)?.filter(|_| self.mode == BuildMode::Normal) {
            return Ok(Outcome::Found(Arc::new(artifact)));
        }

        let deletion_check = CacheDeletionCheck::new(store)?;
        // If the cache was deleted, report that and not the error that followed from it.
        self.build(context, &deletion_check).or_else(|error| deletion_check.check().and(Err(error)))
    }

    fn build(&self, context: &JobContext, deletion_check: &CacheDeletionCheck) -> Result<Outcome> {
        let store = &context.cache.store;
        // Builds do not use it, but it is part of the cache's layout, and people's clean-up scripts expect
        // it.
        let _ = std::fs::create_dir_all(store.root().join("build"));
        partial::complete_all(context.access(), &self.partial_inputs.needed)?;
        let settings = self.definition.settings()?;
        let mut options = build_options(&context.invocation.config, Some(&self.definition));
        let state =
            IncrementalState::lock(context.access(), self.project_element(), &self.state_folders, &settings)?;
        options.keeps_build_tree |= state.is_some();
        let reusable = !options.workspaced && state.is_none() && self.mode == BuildMode::Normal;
        let name = artifact_name(&self.definition, self.strong);
        let action_cache = (reusable && self.reuse != Reuse::Off).then(|| ActionCache::new(name.clone()));
        let uncached_variables = self.definition.uncached_variables()?;
        let remote_traces = self.trace_servers.as_ref().and_then(|it| traces::for_build(context, it, &name));
        let traces = (reusable && self.reuse == Reuse::Reads)
            .then(|| TraceCache::new(store, name, uncached_variables).with_remote(remote_traces));
        let execution = self.execution(context);

        let mut host = SandboxHost::new(&self.inputs, context.local_sandbox(), &context.python, true);
        (host.mode, host.job) = (self.mode, Some(context));
        let runner = &mut host.runner;
        (runner.namespace, runner.bypass_cache) =
            (self.namespace, self.mode == BuildMode::Clean || self.reuse == Reuse::Off);
        runner.traces = traces.as_ref();
        (runner.sandbox.partial_artifacts, runner.lazy_files) =
            (&self.partial_inputs.deferred, context.settings.lazy_files);
        runner.socket_options =
            remote_apis_socket::socket_options(&context.cache, self.services.as_ref(), self.namespace);
        (runner.action_cache, runner.state, runner.execution) =
            (action_cache.as_ref(), state.as_ref(), execution.as_ref());
        let build =
            Build::new(&host, &settings, &self.definition.project.fatal_warnings, &context.reporter, options);
        self.build_and_record(context, build, &host.runner, deletion_check)
    }

    fn build_and_record(
        &self,
        context: &JobContext,
        mut build: Build,
        runner: &Runner,
        deletion_check: &CacheDeletionCheck,
    ) -> Result<Outcome> {
        let (store, action_cache) = (&context.cache.store, runner.action_cache);
        let (files, failure) = self.assemble(context, &mut build)?;

        let report = self.report(context, &build, runner)?;
        let artifact = context.reporter.activity("Caching artifact", None, || {
            let artifact = self.store_contents(context, &build, files, failure.as_ref())?;
            self.commit(context, &artifact, runner, deletion_check).map(|()| artifact)
        })?;
        let report = report.map(|it| BuildReport { log: artifact.logs.first().map(|log| log.digest), ..it });
        if let Some(report) = report.as_ref().filter(|_| self.mode != BuildMode::Clean) {
            report.save(store, &artifact_name(&self.definition, self.strong))?;
        }
        if let Some(error) = failure {
            return Err(error);
        }
        if let (Some(action_cache), RefNamespace::Clean, [log]) =
            (action_cache, self.namespace, &artifact.logs[..])
        {
            action_cache.publish(store, log.digest)?;
            runner.traces.map_or(Ok(()), |traces| traces.publish(store, log.digest))?;
        }
        let artifact = Arc::new(artifact);
        Ok(match report.map(|it| it.outcome) {
            Some(CommandOutcome::Reused(result)) => Outcome::Reused(artifact, result),
            _ => Outcome::Built(artifact),
        })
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

        let folder = plugin.assemble(build);
        build.notes.collected = folder.as_ref().ok().cloned();
        let outcome = match folder.and_then(|folder| collect(build, &folder)) {
            Ok(files) => (Some(files), None),
            Err(error) if is_element_fault(&error) => {
                host_failure::check_plugin_failure(&context.cache.store, &error)?;
                (
                    build.collect_on_failure.as_ref().and_then(|folder| collect(build, folder).ok()),
                    Some(error),
                )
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
