//! One round: build, check out, run the command.

use std::os::fd::OwnedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use bstd_base::{Cancel, Domain, Error, Reason, Result};
use bstd_graph::{Graph, Scope};
use bstd_plugins::Sandbox;
use bstd_plugins::elements::JUNCTION;
use bstd_store::Tree;
use parking_lot::Mutex;

use super::WatchOptions;
use super::checkout_folder::CheckoutFolder;
use super::debouncer::ChangeDebouncer;
use super::reloader::LoadedTargets;
use crate::commands::shell::{self, ShellOptions, ShellRoot};
use crate::commands::targets::staged_root;
use crate::event::{Event, Observer, RoundOutcome};
use crate::request::{Pipeline, Request, Round, Target};
use crate::scheduler::DetachedJobs;

/// What the rounds of one watch share.
pub(super) struct Rounds<'a> {
    watch: WatchOptions<'a>,
    client: Arc<dyn Observer>,
    checkout_folder: Option<Mutex<CheckoutFolder>>,
    pub detached_jobs: Arc<DetachedJobs>,
    debouncer: Arc<ChangeDebouncer>,
    /// Whether the last round failed because a source changed. It must repeat even if the edit was undone.
    repeat: AtomicBool,
}

/// The targets with all that they need at run time.
struct Staged {
    /// The first target, whose environment the command gets.
    first: Target,
    root: Tree,
}

impl<'a> Rounds<'a> {
    pub fn new(request: &Request, watch: WatchOptions<'a>, debouncer: Arc<ChangeDebouncer>) -> Result<Self> {
        let checkout_folder =
            watch.checkout.as_deref().map(|folder| CheckoutFolder::new(request, folder, watch.force));
        Ok(Self {
            checkout_folder: checkout_folder.transpose()?.map(Mutex::new),
            watch,
            client: request.observer.clone(),
            detached_jobs: Arc::default(),
            debouncer,
            repeat: AtomicBool::new(false),
        })
    }

    pub fn must_repeat(&self) -> bool {
        self.repeat.load(SeqCst)
    }

    pub fn clear_repeat(&self) {
        self.repeat.store(false, SeqCst);
    }

    /// Reports a round that could not start.
    pub fn fail(&self, round: u64, error: Error) {
        let outcome = &RoundOutcome::Failed { error, task: None };
        self.client.event(Event::RoundEnded { round, outcome, elapsed: Duration::ZERO });
        self.client.event(Event::Idle);
    }

    pub fn run(&self, round: u64, loaded: LoadedTargets) {
        let start = Instant::now();
        loaded.forward_messages();
        let LoadedTargets { mut request, graph, .. } = loaded;
        request.round = Some(Round { graph: graph.clone(), detached_jobs: self.detached_jobs.clone() });
        let result = catch_unwind(AssertUnwindSafe(|| self.build_and_stage(&request, &graph)))
            .unwrap_or_else(|_| {
                Err(Error::new(Domain::Impl, "The round hit a bug in bstd; the daemon's log has the details"))
            });
        let is_fresh = || graph.is_fresh(&request.engine.files, &request.invocation.environment);
        let outcome = match &result {
            Ok(_) => RoundOutcome::Succeeded,
            Err(_) if request.cancel.is_cancelled() => RoundOutcome::Superseded,
            Err(error) if error.has_reason(Reason::SourceChanged) && !is_fresh() => {
                self.repeat.store(true, SeqCst);
                self.debouncer.trigger();
                RoundOutcome::Superseded
            }
            Err(error) => RoundOutcome::Failed { error: error.clone(), task: request.last_job_error() },
        };
        self.client.event(Event::RoundEnded { round, outcome: &outcome, elapsed: start.elapsed() });
        if matches!(outcome, RoundOutcome::Superseded) {
            return;
        }
        if !request.cancel.is_cancelled() {
            self.detached_jobs.abandon(|_| true);
        }
        if let (Ok(Some(staged)), Some((command, stdio))) = (result, &self.watch.command) {
            let ended = run_command(&request, &graph, staged, command, stdio);
            if let Some(error) = ended.as_ref().err().filter(|error| !Cancel::caused(error)) {
                request.reporter.warn(&format!("Could not run the command: {}", error.message));
            }
            self.client.event(Event::CommandEnded { exit_code: ended.ok() });
        }
        if !request.cancel.is_cancelled() {
            self.client.event(Event::Idle);
        }
    }

    fn build_and_stage(&self, request: &Request, graph: &Arc<Graph>) -> Result<Option<Staged>> {
        (self.watch.build)(request)?;
        if self.checkout_folder.is_none() && self.watch.command.is_none() {
            return Ok(None);
        }
        let staged = stage(request, graph)?;
        if let Some(checkout_folder) = &self.checkout_folder {
            checkout_folder.lock().update(request, graph, &staged.root)?;
        }
        Ok(Some(staged))
    }
}

fn stage(request: &Request, graph: &Arc<Graph>) -> Result<Staged> {
    let mut pipeline = Pipeline::new(request, graph.clone())?;
    pipeline.targets.retain(|id| graph[*id].definition.kind() != JUNCTION);
    let artifacts: Vec<_> =
        pipeline.select_and_query(Some(Scope::Run))?.into_iter().map(|id| pipeline.target(id)).collect();
    let first = pipeline.targets.first().ok_or_else(|| Error::new(Domain::Stream, "There is no target"))?;
    let first = pipeline.target(*first);
    request.release_all_but(&artifacts);
    let root = staged_root(request, &first, artifacts, true, &request.reporter.about(first.subject()))?;
    Ok(Staged { first, root })
}

fn run_command(
    request: &Request,
    graph: &Graph,
    Staged { first, root }: Staged,
    command: &[String],
    stdio: &[OwnedFd; 3],
) -> Result<i32> {
    let [stdin, stdout, stderr] = stdio
        .each_ref()
        .map(|stream| stream.try_clone().map_err(|error| Error::new(Domain::Sandbox, error.to_string())));
    let shell = ShellOptions {
        target: None,
        root_kind: ShellRoot::Runtime,
        command: command.to_vec(),
        isolate: false,
        mounts: Vec::new(),
        stdio: [stdin?, stdout?, stderr?],
    };
    shell::run(request, shell, &first, Sandbox { root, ..Sandbox::default() }, &graph.projects[0].shell)
}
