//! Which job follows which in a build.
//!
//! Each element has a [`Progress`]. The end of a job is a [`Trigger`] for its element, which may queue the
//! next job and trigger other elements. Build dependencies are wanted only once it has turned out that their
//! dependent cannot be pulled.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bstd_base::{Domain, Error, Result};
use bstd_graph::ElementId;
use bstd_store::RefNamespace;
use rustc_hash::FxHashMap;

use super::critical_path::CriticalPath;
use super::not_pushed::MissedPushes;
use super::partial_pulls::PartialPulls;
use crate::cache::{artifact_name, find_artifact, has_build_trees};
use crate::event::{FailedBuildTree, JobKind, ReusedResult};
use crate::jobs::pull::MissingArtifact;
use crate::jobs::{self, history, sources, traces};
use crate::request::{BuildMode, CacheKind, Direction, Pipeline, Target};
use crate::scheduler::{Job, Outcome, Plan, Scheduler};

/// The elements that a build must provide.
pub(in crate::commands) struct Goal {
    pub roots: Vec<ElementId>,
    /// Whether the roots' runtime dependencies are wanted too.
    pub with_runtime: bool,
    /// Every element that may be needed, highest priority first.
    pub order: Vec<ElementId>,
    pub retry_failed: bool,
}

/// How far one element has got. [`BuildPlan::advance`] alone changes it, and only downwards in this list.
#[derive(Clone, Copy, Default)]
enum Progress {
    #[default]
    Unwanted,
    /// A pull is queued or running. Its end tells whether the element has to be built.
    Pulling,
    /// It has to be built, and waits for this many inputs: its sources, and build dependencies that are not
    /// usable.
    Blocked(usize),
    /// Its build is queued, is running, or has failed.
    Building,
    /// Its artifact is cached.
    Built,
    /// Its artifact and those of all its runtime dependencies are cached, so it can be staged.
    Usable,
}

/// An event that may advance an element's [`Progress`].
#[derive(Clone, Copy)]
enum Trigger {
    Wanted,
    PullEnded,
    /// Its sources are fetched, or a build dependency is usable.
    InputReady,
    BuildSucceeded,
    /// It, or its last runtime dependency, has been built.
    MayBeUsable,
}

/// The plan's state for one element.
#[derive(Clone, Default)]
struct Node {
    progress: Progress,
    priority: usize,
    /// How many runtime dependencies are not usable yet. `None` while they are not wanted.
    unusable_runtime_dependencies: Option<usize>,
    /// The elements whose build waits for this one to be usable.
    build_dependents: Vec<ElementId>,
    /// The elements that cannot be usable before this one is.
    runtime_dependents: Vec<ElementId>,
}

type Queues<'a, 'b> = &'a mut Scheduler<'b, ElementId>;

/// The scheduler's [`Plan`] for a build.
pub(super) struct BuildPlan<'a> {
    pub pipeline: Pipeline<'a>,
    pub critical_path: CriticalPath,
    pub missed_pushes: MissedPushes,
    pub reused: Vec<(Arc<str>, ReusedResult)>,
    retry_failed: bool,
    partial_pulls: PartialPulls,
    /// Indexed by element.
    nodes: Vec<Node>,
    /// How many are [`Progress::Blocked`].
    blocked: usize,
    /// The triggers to handle. A queue replaces recursion, since chains of dependencies can be very long.
    triggers: VecDeque<(ElementId, Trigger)>,
    /// The pull and push jobs that are queued or running.
    transfers: FxHashMap<(JobKind, ElementId), Job>,
}

impl<'a> BuildPlan<'a> {
    pub fn new(pipeline: Pipeline<'a>, goal: &Goal, queues: Queues) -> Result<Self> {
        let mut nodes = vec![Node::default(); pipeline.graph.len()];
        for (priority, id) in goal.order.iter().enumerate() {
            nodes[id.index()].priority = priority;
        }
        let mut plan = Self {
            partial_pulls: PartialPulls::new(&pipeline, queues.has(JobKind::Pull)),
            pipeline,
            critical_path: CriticalPath::default(),
            missed_pushes: MissedPushes::default(),
            reused: Vec::new(),
            retry_failed: goal.retry_failed,
            nodes,
            blocked: 0,
            triggers: VecDeque::new(),
            transfers: FxHashMap::default(),
        };
        for &id in &goal.roots {
            if goal.with_runtime {
                plan.want_with_runtime(id, true)
            } else {
                plan.partial_pulls.want_whole(id);
                plan.triggers.push_back((id, Trigger::Wanted))
            }
        }
        plan.handle_triggers(queues)?;
        Ok(plan)
    }

    pub fn wanted_count(&self) -> usize {
        self.nodes.iter().filter(|node| !matches!(node.progress, Progress::Unwanted)).count()
    }

    fn handle_triggers(&mut self, queues: Queues) -> Result<()> {
        while let Some((id, trigger)) = self.triggers.pop_front() {
            self.advance(queues, id, trigger)?;
        }
        Ok(())
    }

    fn advance(&mut self, queues: Queues, id: ElementId, trigger: Trigger) -> Result<()> {
        let Node { progress, unusable_runtime_dependencies, priority, .. } = self.nodes[id.index()];
        let next = match (progress, trigger) {
            (Progress::Unwanted, Trigger::Wanted) => {
                self.critical_path.waited(id);
                let pull = self.pull_job(queues, id)?;
                if self.enqueue_transfer(queues, JobKind::Pull, id, pull) {
                    Progress::Pulling
                } else {
                    self.after_pull(queues, id)?
                }
            }
            (Progress::Pulling, Trigger::PullEnded) => self.after_pull(queues, id)?,
            (Progress::Blocked(1), Trigger::InputReady) => {
                self.critical_path.waited(id);
                self.pipeline.assign_key(id);
                queues.enqueue(JobKind::Build, priority, id);
                Progress::Building
            }
            (Progress::Blocked(count), Trigger::InputReady) => {
                self.critical_path.waited(id);
                Progress::Blocked(count - 1)
            }
            (Progress::Building, Trigger::BuildSucceeded) => self.on_built(queues, id)?,
            (Progress::Built, Trigger::MayBeUsable) if unusable_runtime_dependencies == Some(0) => {
                self.release_dependents(id);
                Progress::Usable
            }
            _ => progress,
        };
        let is_blocked = |progress| usize::from(matches!(progress, Progress::Blocked(_)));
        self.blocked = self.blocked + is_blocked(next) - is_blocked(progress);
        self.nodes[id.index()].progress = next;
        Ok(())
    }

    fn is_usable(&self, id: ElementId) -> bool {
        matches!(self.nodes[id.index()].progress, Progress::Usable)
    }

    /// Wants the element and all that it needs at run time. Unless `is_whole`, their directories are enough.
    fn want_with_runtime(&mut self, id: ElementId, is_whole: bool) {
        let (graph, mut pending) = (self.pipeline.graph.clone(), vec![id]);
        while let Some(id) = pending.pop() {
            if is_whole {
                self.partial_pulls.want_whole(id);
            }
            if self.nodes[id.index()].unusable_runtime_dependencies.is_some() {
                continue;
            }
            let mut missing = 0;
            for &dependency in &graph[id].runtime {
                if !self.is_usable(dependency) {
                    self.nodes[dependency.index()].runtime_dependents.push(id);
                    pending.push(dependency);
                    missing += 1;
                }
            }
            self.nodes[id.index()].unusable_runtime_dependencies = Some(missing);
            self.triggers.extend([(id, Trigger::Wanted), (id, Trigger::MayBeUsable)]);
        }
    }

    fn pull_job(&self, queues: Queues, id: ElementId) -> Result<Option<Job>> {
        let Pipeline { request, graph, .. } = &self.pipeline;
        let may_pull = queues.has(JobKind::Pull) && self.pipeline.mode(id) == BuildMode::Normal;
        let Some(missing) = may_pull.then(|| MissingArtifact::of_element(&self.pipeline, id)).flatten()
        else {
            return Ok(None);
        };
        let remotes = missing.remotes(request, Some(graph))?;
        Ok(missing.may_be_found(request, &remotes).then(|| {
            let job =
                missing.into_job(request, remotes.clone(), self.partial_pulls.download(&self.pipeline, id));
            traces::with_lookup(job, request, &graph[id].definition, remotes)
        }))
    }

    /// Queues the job if there is one, and returns whether there is.
    fn enqueue_transfer(&mut self, queues: Queues, kind: JobKind, id: ElementId, job: Option<Job>) -> bool {
        let Some(job) = job else {
            queues.skip(kind);
            return false;
        };
        queues.enqueue(kind, self.nodes[id.index()].priority, id);
        self.transfers.insert((kind, id), job);
        true
    }

    /// Continues once a pull has ended or been skipped: the element is either cached or has to be built.
    fn after_pull(&mut self, queues: Queues, id: ElementId) -> Result<Progress> {
        if self.pipeline.is_built(id) {
            let files = self.pipeline.artifact(id).and_then(|artifact| artifact.files);
            files.inspect(|files| self.pipeline.request.store().touch_root(files));
            queues.skip(JobKind::Fetch);
            queues.skip(JobKind::Build);
            self.push_sources(queues, id)?;
            return self.on_built(queues, id);
        }
        let graph = self.pipeline.graph.clone();
        if sources::cached(self.pipeline.request.store(), &graph[id].definition)?.is_none() {
            queues.enqueue(JobKind::Fetch, self.nodes[id.index()].priority, id);
        } else {
            queues.skip(JobKind::Fetch);
            self.on_sources_ready(queues, id)?;
        }
        let (mut inputs, defers) = (1, self.partial_pulls.decide(&self.pipeline, id));
        for &dependency in &graph[id].build {
            if !self.is_usable(dependency) {
                self.nodes[dependency.index()].build_dependents.push(id);
                self.want_with_runtime(dependency, !defers);
                inputs += 1;
            }
        }
        Ok(Progress::Blocked(inputs))
    }

    fn on_sources_ready(&mut self, queues: Queues, id: ElementId) -> Result<()> {
        self.triggers.push_back((id, Trigger::InputReady));
        self.push_sources(queues, id)
    }

    fn on_built(&mut self, queues: Queues, id: ElementId) -> Result<Progress> {
        self.triggers.push_back((id, Trigger::MayBeUsable));
        self.push(queues, id, |pipeline| Ok(pipeline.target(id)))?;
        Ok(Progress::Built)
    }

    fn release_dependents(&mut self, id: ElementId) {
        let node = &mut self.nodes[id.index()];
        self.triggers
            .extend(node.build_dependents.drain(..).map(|dependent| (dependent, Trigger::InputReady)));
        for dependent in std::mem::take(&mut node.runtime_dependents) {
            if let Some(missing) = &mut self.nodes[dependent.index()].unusable_runtime_dependencies {
                *missing -= 1;
                self.triggers.extend((*missing == 0).then_some((dependent, Trigger::MayBeUsable)));
            }
        }
    }

    fn push(
        &mut self,
        queues: Queues,
        id: ElementId,
        target: impl FnOnce(&Pipeline) -> Result<Target>,
    ) -> Result<()> {
        if queues.has(JobKind::Push) {
            let (request, target) = (self.pipeline.request, target(&self.pipeline)?);
            let is_shareable = self.pipeline.mode(id) == BuildMode::Normal
                && target
                    .artifact
                    .as_ref()
                    .is_some_and(|it| !it.is_local_only() && has_build_trees(request.store(), it));
            let job = if is_shareable {
                self.check_push_servers(JobKind::Push, CacheKind::Artifacts, id)?;
                jobs::push::artifact_job(
                    request,
                    Some(&self.pipeline.graph),
                    target,
                    self.partial_pulls.artifact(id),
                )?
            } else {
                None
            };
            self.enqueue_transfer(queues, JobKind::Push, id, job);
        }
        Ok(())
    }

    /// Records the push as missed if one of its servers could not be used from the start.
    fn check_push_servers(&mut self, kind: JobKind, cache_kind: CacheKind, id: ElementId) -> Result<()> {
        let Pipeline { request, graph, .. } = &self.pipeline;
        let project = &graph[id].definition.project.name;
        if request.remotes(cache_kind, Direction::Push, project, Some(graph))?.lacks_a_server {
            self.miss_push(kind, id);
        }
        Ok(())
    }

    fn miss_push(&mut self, kind: JobKind, id: ElementId) {
        self.missed_pushes.add(kind, self.pipeline.graph[id].definition.full_name.clone());
    }

    fn push_sources(&mut self, queues: Queues, id: ElementId) -> Result<()> {
        if queues.has(JobKind::SourcePush) {
            if jobs::push::shareable_sources(&self.pipeline, id)?.is_some() {
                self.check_push_servers(JobKind::SourcePush, CacheKind::Sources, id)?;
            }
            let job = jobs::push::sources_job(&self.pipeline, id)?;
            self.enqueue_transfer(queues, JobKind::SourcePush, id, job);
        }
        Ok(())
    }
}

impl Plan<ElementId> for BuildPlan<'_> {
    fn job(&mut self, kind: JobKind, id: ElementId) -> Result<Job> {
        match kind {
            JobKind::Build => {
                let pipeline = &self.pipeline;
                let job = jobs::build::job(pipeline, id, self.partial_pulls.inputs(pipeline, id))?;
                let is_verification = pipeline.mode(id) == BuildMode::Clean;
                Ok(if is_verification {
                    job
                } else {
                    history::with_record(job, &pipeline.graph, id, pipeline.key(id))
                })
            }
            JobKind::Fetch => jobs::fetch::job(&self.pipeline, id),
            _ => (self.transfers.get(&(kind, id)).cloned())
                .ok_or_else(|| Error::new(Domain::Impl, "A job was queued that was never planned")),
        }
    }

    fn ended(&mut self, kind: JobKind, id: ElementId, duration: Duration) {
        self.critical_path.job_ended(kind, id, duration);
        self.critical_path.waited(id);
    }

    fn succeeded(&mut self, queues: Queues, kind: JobKind, id: ElementId, outcome: Outcome) -> Result<()> {
        self.transfers.remove(&(kind, id));
        if matches!(outcome, Outcome::NotPushed) {
            self.miss_push(kind, id);
        }
        if let Outcome::Reused(_, result) = &outcome {
            self.reused.push((self.pipeline.graph[id].definition.full_name.clone(), result.clone()));
        }
        if let Outcome::Built(artifact)
        | Outcome::Reused(artifact, _)
        | Outcome::Found(artifact)
        | Outcome::Pulled(artifact) = outcome
        {
            self.pipeline.set_artifact(id, Some(artifact));
        }
        match kind {
            JobKind::Pull => {
                self.partial_pulls.pulled(&self.pipeline, id)?;
                self.pipeline.discard_failure(id, self.retry_failed);
                self.triggers.push_back((id, Trigger::PullEnded));
            }
            JobKind::Fetch => self.on_sources_ready(queues, id)?,
            JobKind::Build => self.triggers.push_back((id, Trigger::BuildSucceeded)),
            JobKind::Track | JobKind::Push | JobKind::SourcePush => {}
        }
        self.handle_triggers(queues)
    }

    fn continues_after_failure(&self, kind: JobKind) -> bool {
        matches!(kind, JobKind::Push | JobKind::SourcePush)
    }

    fn retry(&mut self, kind: JobKind, id: ElementId) {
        if kind == JobKind::Build {
            self.pipeline.discard_failure(id, true);
            self.pipeline.assign_key(id);
        }
    }

    fn build_tree(&self, kind: JobKind, id: ElementId) -> Option<FailedBuildTree> {
        let Pipeline { request, graph, incremental, .. } = &self.pipeline;
        let key = self.pipeline.key(id).filter(|_| kind == JobKind::Build)?;
        let artifact = artifact_name(&graph[id].definition, key);
        let failure = find_artifact(request.store(), &artifact, *incremental).ok()??;
        (!failure.success && request.store().has_tree(&failure.buildroot?))
            .then(|| FailedBuildTree { artifact, command: graph.projects[0].shell.command.clone() })
    }

    fn blocked(&self, kind: JobKind) -> usize {
        if kind == JobKind::Build { self.blocked } else { 0 }
    }

    /// A failure that was cached is pushed like any artifact.
    fn failed(&mut self, queues: Queues, kind: JobKind, id: ElementId) -> Result<()> {
        if matches!(kind, JobKind::Push | JobKind::SourcePush) {
            self.miss_push(kind, id);
        }
        let (JobKind::Build, Some(key)) = (kind, self.pipeline.key(id)) else { return Ok(()) };
        self.push(queues, id, |pipeline| {
            let name = artifact_name(&pipeline.graph[id].definition, key);
            let artifact = pipeline.request.store().artifact_in(RefNamespace::Clean, &name)?.map(Into::into);
            Ok(Target { artifact, ..pipeline.target(id) })
        })
    }
}
