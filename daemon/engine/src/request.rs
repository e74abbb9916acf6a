//! One command's context.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use bstd_base::{Cancel, Domain, Environment, Error, Key, Level, Message, Reason, Reporter, Result, Sink};
use bstd_format::Mapping;
use bstd_graph::config::{OwnSettings, UserConfig};
use bstd_graph::{Definition, Graph, JunctionFetcher, LoadSettings, ProjectRoot, Targets};
use bstd_plugins::{Python, SourceJob};
use bstd_store::{Artifact, ArtifactName, CheckoutOptions, Lease, Store};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::cache::Cache;
use crate::jobs::Parking;
use crate::local_sandbox::{BackendChoice, LocalSandbox};
use crate::remotes::{GivenRemotes, Roster};
use crate::scheduler::Scheduler;
use crate::{Action, Engine, Event, Observer, sources};

/// Who asks, from where, with which settings.
#[derive(Clone)]
pub struct Invocation {
    pub working_directory: PathBuf,
    pub environment: Arc<Environment>,
    pub umask: u32,
    /// Where the search for a project starts.
    pub directory: PathBuf,
    /// With the command line's overrides applied.
    pub config: UserConfig,
    /// The preset in `bstd.yaml` whose values go under `options`.
    pub preset: Option<String>,
    pub options: Vec<(String, String)>,
    pub default_mirror: Option<String>,
    pub strict: Option<bool>,
    /// Builds keep state between runs, and artifacts that were built so count as cached.
    pub incremental: bool,
    pub artifact_remotes: GivenRemotes,
    pub source_remotes: GivenRemotes,
}

pub struct Request {
    pub(crate) engine: Arc<Engine>,
    pub invocation: Arc<Invocation>,
    pub(crate) project: Option<ProjectRoot>,
    pub(crate) own: Arc<OwnSettings>,
    pub(crate) cache: Arc<Cache>,
    /// Keeps all that the request finds in the cache, or adds to it, from expiring.
    pub(crate) lease: Arc<Lease>,
    pub(crate) cancel: Cancel,
    pub(crate) observer: Arc<dyn Observer>,
    pub(crate) python: Python,
    pub reporter: Reporter,
    pub(crate) round: Option<Round>,
    pub(crate) roster: Roster,
    pub(crate) backend: Arc<BackendChoice>,
    /// Artifacts that count as cached for this request, although their files are with the storage service.
    pub(crate) partial_artifacts: Mutex<FxHashMap<ArtifactName, Arc<Artifact>>>,
    last_job_error: Mutex<Option<Error>>,
}

/// What makes a request one round of a watch.
pub(crate) struct Round {
    /// Answers every load, so that the round builds exactly what it was started for.
    pub graph: Arc<Graph>,
    /// Takes the running jobs when the round is cancelled.
    pub parking: Arc<Parking>,
}

struct Direct(Arc<dyn Observer>);

impl Sink for Direct {
    fn message(&self, message: Message) {
        if !message.quiet && message.level != Level::Log {
            self.0.event(Event::Message { job: None, message: &message });
        }
    }
}

impl Request {
    /// Everything that it answers reflects every change that finished before this call.
    pub fn new(
        engine: Arc<Engine>,
        invocation: Invocation,
        observer: Arc<dyn Observer>,
        cancel: Cancel,
    ) -> Result<Self> {
        engine.files.sync();
        Self::after_sync(engine, invocation, observer, cancel)
    }

    /// For a caller that has just taken in the changes itself.
    pub(crate) fn after_sync(
        engine: Arc<Engine>,
        invocation: Invocation,
        observer: Arc<dyn Observer>,
        cancel: Cancel,
    ) -> Result<Self> {
        let cache = engine.cache(&invocation.config.cache_directory)?;
        let lease = Arc::new(cache.store.lease());
        cache.store.refresh();
        let project = ProjectRoot::find(&invocation.directory)
            .map_err(|error| error.context("Error loading project"))?;
        let memory = cache.plugin_results(project.as_ref().map_or(Path::new(""), |root| &root.directory))?;
        let (disk, environment) = (engine.files.clone(), invocation.environment.clone());
        let own = OwnSettings::load(project.as_ref().map(|root| &*root.directory), &invocation.environment)?;
        Ok(Self {
            python: Python::new(
                cache.store.clone(),
                disk,
                memory,
                environment,
                invocation.umask,
                own.archive_limits,
                cancel.clone(),
            ),
            backend: Arc::new(BackendChoice::new(own.sandbox)),
            partial_artifacts: Mutex::default(),
            own: own.into(),
            project,
            engine,
            invocation: Arc::new(invocation),
            cache,
            lease,
            cancel,
            reporter: Reporter::new(Arc::new(Direct(observer.clone()))),
            observer,
            round: None,
            roster: Roster::default(),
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

    pub(crate) fn note_job_error(&self, error: &Error) {
        *self.last_job_error.lock() = Some(error.clone());
    }

    /// A path that the client gave.
    pub(crate) fn absolute(&self, path: &Path) -> PathBuf {
        self.invocation.working_directory.join(path)
    }

    pub(crate) fn local_sandbox<'a>(&'a self, reporter: &'a Reporter) -> LocalSandbox<'a> {
        LocalSandbox {
            cache: &self.cache,
            config: self.config(),
            choice: &self.backend,
            cancel: &self.cancel,
            reporter,
        }
    }

    /// For questions to sources that are too small to be jobs.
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

    /// `given`, or inside a workspace its element.
    pub(crate) fn one_target(&self, given: Option<&str>) -> Result<String> {
        let target = given.or_else(|| self.project.as_ref()?.workspace_element.as_deref());
        target.map(str::to_owned).ok_or_else(|| Error::new(Domain::App, "Missing argument: name an element"))
    }

    pub fn is_strict(&self, graph: &Graph) -> Result<bool> {
        self.invocation
            .strict
            .map_or_else(|| self.config().for_project(&graph.projects[0].name).boolean_or("strict", true), Ok)
    }

    /// Loads the named elements, or with no names the default ones.
    pub fn load(&self, patterns: &[String], except: &[String]) -> Result<Arc<Graph>> {
        self.load_targets(&self.targets(patterns, except)?)
    }

    pub(crate) fn targets(&self, patterns: &[String], except: &[String]) -> Result<Targets> {
        Targets::check_patterns(patterns)?;
        let in_workspace = self
            .project
            .as_ref()
            .and_then(|root| root.workspace_element.clone())
            .filter(|_| patterns.is_empty());
        let patterns = patterns.iter().cloned().chain(in_workspace).collect();
        Ok(Targets { patterns, except: except.to_vec(), or_defaults: true, ..Targets::default() })
    }

    pub(crate) fn load_settings(&self) -> Result<LoadSettings> {
        let preset = self.invocation.preset.as_ref().map(|name| self.own.preset(name)).transpose()?;
        Ok(LoadSettings {
            preset: preset.map_or_else(Mapping::default, Mapping::clone),
            directory: self.project()?.directory.clone(),
            config: self.config().clone(),
            options: self.invocation.options.clone(),
            default_mirror: self.invocation.default_mirror.clone(),
            environment: self.invocation.environment.clone(),
        })
    }

    /// Loads the project with further options, and says nothing of it.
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
        self.engine.project(settings)?.session.load(&self.engine.files, settings, targets, &self.python, self)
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
}

impl JunctionFetcher for Request {
    fn check_out(&self, junction: &Arc<Definition>, key: Key, folder: &Path) -> Result<()> {
        if sources::cached(self.store(), junction)?.is_none() {
            let mut scheduler = Scheduler::new(self, &[Action::Fetch]);
            scheduler.enqueue(Action::Fetch, 0, ());
            scheduler.run(&mut |()| Ok(sources::fetch_job(junction, Some(key))))?;
        }
        let tree = sources::staged(self.store(), junction)?;
        let failed = |error: std::io::Error| {
            Error::new(Domain::Load, format!("Could not stage a junction in {}: {error}", folder.display()))
        };
        let parent = folder.parent().unwrap_or(folder);
        // It appears whole or not at all, since its presence is taken to mean that it is complete.
        let partial =
            self.store().scratch_in(parent).map_err(|error| failed(std::io::Error::other(error)))?;
        let whole = partial.path().join("sources");
        self.store().checkout(
            &tree,
            &whole,
            &CheckoutOptions { hardlinks: false, umask: self.invocation.umask, mtime: None },
        )?;
        std::fs::rename(whole, folder)
            .or_else(|error| if folder.is_dir() { Ok(()) } else { Err(failed(error)) })
    }
}
