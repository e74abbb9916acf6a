//! The context of one command, and the state of each element in it.
//!
//! - A [`Request`] has the client's [`Invocation`], its project, its cache, and the means to cancel it and to
//!   talk to it.
//! - A [`Pipeline`] adds a graph, and what the cache has for each of its elements: the key, the artifact and
//!   the [`State`].
//! - A [`Target`] is one artifact, named directly or through its element.
//! - [`Remotes`] are the servers that a project's artifacts or sources come from or go to.
//!
//! The server makes a `Request` for each call. A command loads a graph, makes a `Pipeline`, queries the
//! cache, and runs jobs on [`Request::scheduler`]. `Request::load` and `Request::pipeline` are in
//! `commands::targets`, since loading may run a job.
//!
//! Invariants:
//! - A request sees every change on disk that finished before it began, and keeps the graph that it loaded.
//! - What it finds in the cache or adds to it is leased, and does not expire while it runs.

mod pipeline;
mod remotes;
mod target;
pub(crate) mod user_file;
pub(crate) mod workspaces;

pub(crate) use pipeline::BuildMode;
pub use pipeline::{Pipeline, Selection, State};
pub(crate) use remotes::{CacheKind, Direction, Remotes, WaitingPulls};
pub use target::Target;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::{Cancel, Domain, Error, Level, Message, Reason, Reporter, Result, Sink};
use bstd_graph::config::{BstdSettings, UserConfig};
use bstd_graph::{Graph, ProjectRoot};
use bstd_plugins::{Python, SourceJob};
use bstd_remote::Network;
use bstd_store::{Artifact, ArtifactName, Store};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::cache::unreachable::UnreachableServers;
use crate::cache::{Cache, CacheAccess};
use crate::engine::Engine;
use crate::event::{Event, Invocation, JobKind, Observer};
use crate::exec::{BackendChoice, LocalSandbox};
use crate::scheduler::{DetachedJobs, Requester, Scheduler};
use remotes::CheckedServers;

/// The context of one command.
pub struct Request {
    pub(crate) engine: Arc<Engine>,
    pub invocation: Arc<Invocation>,
    pub(crate) project: Option<ProjectRoot>,
    pub(crate) settings: Arc<BstdSettings>,
    pub(crate) cache: Arc<Cache>,
    pub(crate) cancel: Cancel,
    pub(crate) observer: Arc<dyn RequestObserver>,
    pub(crate) python: Python,
    pub reporter: Reporter,
    pub(crate) round: Option<Round>,
    pub(crate) checked_servers: CheckedServers,
    pub(crate) unreachable: Arc<UnreachableServers>,
    pub(crate) backend: Arc<BackendChoice>,
    /// Artifacts that count as cached for this request, although their files are on the storage service.
    pub(crate) partial_artifacts: Mutex<FxHashMap<ArtifactName, Arc<Artifact>>>,
    last_job_error: Mutex<Option<Error>>,
}

/// The extra state of a request that is one round of a watch.
pub(crate) struct Round {
    /// The result of every load, so that the round builds exactly what it was started for.
    pub graph: Arc<Graph>,
    /// Takes the running jobs when the round is cancelled.
    pub detached_jobs: Arc<DetachedJobs>,
}

/// An [`Observer`] that also receives the request's plan.
pub trait RequestObserver: Observer {
    /// Tells what the request is about to work on, before its first job.
    fn plan(&self, pipeline: &Pipeline);
}

/// Passes on the messages that belong to no job.
struct RequestSink(Arc<dyn Observer>);

impl Sink for RequestSink {
    fn message(&self, message: Message) {
        if !message.quiet && message.level != Level::Log {
            self.0.event(Event::Message { job: None, message: &message });
        }
    }
}

impl Request {
    /// Opens the cache and finds the project. The request sees every file change that finished before this
    /// call.
    pub fn new(
        engine: Arc<Engine>,
        invocation: Invocation,
        observer: Arc<dyn RequestObserver>,
        cancel: Cancel,
    ) -> Result<Self> {
        engine.files.sync();
        Self::after_sync(engine, invocation, observer, cancel)
    }

    /// Like [`Self::new`], for a caller that has just synced the watched files itself.
    pub(crate) fn after_sync(
        engine: Arc<Engine>,
        invocation: Invocation,
        observer: Arc<dyn RequestObserver>,
        cancel: Cancel,
    ) -> Result<Self> {
        let project = ProjectRoot::find(&invocation.directory)
            .map_err(|error| error.context("Error loading project"))?;
        let settings =
            BstdSettings::load(project.as_ref().map(|root| &*root.directory), &invocation.environment)?;
        let network = Network {
            environment: invocation.environment.clone(),
            working_directory: invocation.working_directory.clone(),
            credential_helpers: settings.credential_helpers.clone(),
        };
        let cache = engine.cache(&invocation.config.cache_directory, network)?;
        cache.store.refresh();
        let plugin_results =
            cache.plugin_results(project.as_ref().map_or(Path::new(""), |root| &root.directory))?;
        let (files, environment) = (engine.files.clone(), invocation.environment.clone());

        Ok(Self {
            python: Python::new(
                cache.store.clone(),
                files,
                plugin_results,
                environment,
                invocation.umask,
                settings.archive_limits,
                cancel.clone(),
            )
            .with_fetch_timeout(settings.fetch_timeout),
            backend: Arc::new(BackendChoice::new(settings.sandbox)),
            partial_artifacts: Mutex::default(),
            settings: settings.into(),
            project,
            engine,
            invocation: Arc::new(invocation),
            cache,
            cancel,
            reporter: Reporter::new(Arc::new(RequestSink(observer.clone()))),
            observer,
            round: None,
            checked_servers: CheckedServers::default(),
            unreachable: Arc::default(),
            last_job_error: Mutex::default(),
        })
    }

    pub fn config(&self) -> &UserConfig {
        &self.invocation.config
    }

    pub fn store(&self) -> &Arc<Store> {
        &self.cache.store
    }

    pub fn last_job_error(&self) -> Option<Error> {
        self.last_job_error.lock().clone()
    }

    /// Lets all that the request has looked up expire, except these targets' artifacts. It is for a command
    /// that may go on for as long as its user likes, and none of whose jobs is running.
    pub(crate) fn release_all_but<'a>(&self, targets: impl IntoIterator<Item = &'a Target>) {
        self.cache.lease.release_all_but(targets.into_iter().filter_map(|it| it.artifact.as_deref()));
    }

    /// Resolves a path against the client's working directory.
    pub(crate) fn absolute(&self, path: &Path) -> PathBuf {
        self.invocation.working_directory.join(path)
    }

    pub(crate) fn local_sandbox<'a>(&'a self, reporter: &'a Reporter) -> LocalSandbox<'a> {
        LocalSandbox {
            access: CacheAccess { reporter, ..self.access() },
            choice: &self.backend,
            partial_artifacts: &[],
        }
    }

    pub(crate) fn access(&self) -> CacheAccess<'_> {
        CacheAccess {
            cache: &self.cache,
            config: self.config(),
            cancel: &self.cancel,
            reporter: &self.reporter,
        }
    }

    /// A scheduler with a queue for each of `kinds`. Its jobs are told apart by a `T`.
    pub(crate) fn scheduler<T: Copy + Ord + std::hash::Hash + Send + 'static>(
        &self,
        kinds: &[JobKind],
    ) -> Scheduler<'_, T> {
        let requester = Requester {
            jobs: &self.engine.jobs,
            cache: &self.cache,
            invocation: &self.invocation,
            settings: &self.settings,
            backend: &self.backend,
            unreachable: &self.unreachable,
            python: &self.python,
            cancel: &self.cancel,
            observer: self.observer.clone(),
            detached_jobs: self.round.as_ref().map(|round| &*round.detached_jobs),
            last_job_error: &self.last_job_error,
        };
        Scheduler::new(requester, kinds)
    }

    /// The context for small calls to source plugins, which run outside any job.
    pub fn source_job(&self) -> SourceJob<'_> {
        SourceJob::new(&self.python, &self.reporter)
    }

    pub(crate) fn project(&self) -> Result<&ProjectRoot> {
        self.project.as_ref().ok_or_else(|| {
            let start = self.invocation.directory.display();
            Error::new(
                Domain::Stream,
                format!("There is no project.conf or workspace in {start} or above it"),
            )
            .reason(Reason::ProjectNotLoaded)
        })
    }

    /// Returns `given`, or else the element of the workspace that the command was run in.
    pub(crate) fn one_target(&self, given: Option<&str>) -> Result<String> {
        let target = given.or_else(|| self.project.as_ref()?.workspace_element.as_deref());
        target.map(str::to_owned).ok_or_else(|| Error::new(Domain::App, "Missing argument: name an element"))
    }

    /// Returns `given`, or if that is empty the element of the workspace that the command was run in, if any.
    pub(crate) fn or_workspace_element(&self, given: &[String]) -> Vec<String> {
        let element = self.project.as_ref().and_then(|root| root.workspace_element.as_ref());
        given.iter().chain(element.filter(|_| given.is_empty())).cloned().collect()
    }

    /// Like [`Self::or_workspace_element`], for a command that needs at least one.
    pub(crate) fn some_targets(&self, given: &[String]) -> Result<Vec<String>> {
        if given.is_empty() { Ok(vec![self.one_target(None)?]) } else { Ok(given.to_vec()) }
    }

    pub fn is_strict(&self, graph: &Graph) -> Result<bool> {
        self.invocation
            .strict
            .map_or_else(|| self.config().for_project(&graph.projects[0].name).boolean_or("strict", true), Ok)
    }
}
