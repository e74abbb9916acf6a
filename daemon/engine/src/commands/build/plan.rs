//! Which job follows which in a build. What an element needs to be built is wanted only once it has
//! turned out that it cannot be pulled.

use std::time::Duration;

use bstd_base::{Domain, Error, Result};
use bstd_graph::ElementId;
use bstd_store::Shelf;
use rustc_hash::FxHashMap;

use super::critical_path::Chains;
use crate::assembly::{self, Manner};
use crate::jobs::{Job, Outcome};
use crate::pipeline::{artifact_name, find_artifact};
use crate::remotes::artifacts::{Wish, has_build_trees, push_job};
use crate::remotes::storage::Download;
use crate::scheduler::{Plan, Scheduler};
use crate::{Action, FailedBuildTree, Pipeline, Target, history, sources};

pub(in crate::commands) struct Goal {
    pub roots: Vec<ElementId>,
    /// What the roots need at run time is wanted too.
    pub with_runtime: bool,
    /// Every element that may come into it, the most urgent first.
    pub order: Vec<ElementId>,
    pub retry_failed: bool,
}

#[derive(Clone, Default)]
struct Progress {
    priority: usize,
    is_wanted: bool,
    is_wanted_with_runtime: bool,
    /// Its own fetch, and build dependencies that are not usable yet.
    waiting_for: usize,
    /// Those that wait for it to be usable, to be built and to be usable themselves.
    build_dependents: Vec<ElementId>,
    runtime_dependents: Vec<ElementId>,
}

type Queues<'a, 'b> = &'a mut Scheduler<'b, ElementId>;

pub(super) struct BuildPlan<'a> {
    pub pipeline: Pipeline<'a>,
    pub chains: Chains,
    retry_failed: bool,
    progress: Vec<Progress>,
    /// How many elements wait for something before they can be built.
    blocked: usize,
    wishes: FxHashMap<ElementId, Wish>,
    /// Elements to be wanted, with whether their runtime dependencies are too.
    pending: Vec<(ElementId, bool)>,
    /// The jobs that talk to servers, from when they are queued.
    errands: FxHashMap<(Action, ElementId), Job>,
}

impl<'a> BuildPlan<'a> {
    pub fn new(mut pipeline: Pipeline<'a>, goal: &Goal, queues: Queues) -> Result<Self> {
        let mut progress = vec![Progress::default(); pipeline.graph.len()];
        let mut wishes = FxHashMap::default();
        for (priority, &id) in goal.order.iter().enumerate() {
            progress[id.index()].priority = priority;
            let may_pull = queues.has(Action::Pull) && pipeline.manner(id) == Manner::Usual;
            if let Some(wish) = may_pull.then(|| Wish::of_element(&pipeline, id)).flatten() {
                pipeline.set_unsettled(id, true);
                wishes.insert(id, wish);
            }
        }
        pipeline.refresh_usable();
        let pending = goal.roots.iter().map(|id| (*id, goal.with_runtime)).collect();
        let (retry_failed, errands) = (goal.retry_failed, FxHashMap::default());
        let mut plan = Self {
            pipeline,
            chains: Chains::default(),
            retry_failed,
            progress,
            blocked: 0,
            wishes,
            pending,
            errands,
        };
        plan.want_pending(queues)?;
        Ok(plan)
    }

    pub fn wanted_count(&self) -> usize {
        self.progress.iter().filter(|progress| progress.is_wanted).count()
    }

    fn want_pending(&mut self, queues: Queues) -> Result<()> {
        let graph = self.pipeline.graph.clone();
        while let Some((id, with_runtime)) = self.pending.pop() {
            if with_runtime && !std::mem::replace(&mut self.progress[id.index()].is_wanted_with_runtime, true)
            {
                for &dependency in &graph[id].runtime {
                    self.progress[dependency.index()].runtime_dependents.push(id);
                    self.pending.push((dependency, true));
                }
                self.spread_usability(queues, id);
            }
            if !std::mem::replace(&mut self.progress[id.index()].is_wanted, true) {
                self.chains.waited(id);
                let pull = self.pull_job(id)?;
                if !self.offer(queues, Action::Pull, id, pull) {
                    self.settle(queues, id)?;
                }
            }
        }
        Ok(())
    }

    fn pull_job(&mut self, id: ElementId) -> Result<Option<Job>> {
        let Some(wish) = self.wishes.remove(&id) else { return Ok(None) };
        let request = self.pipeline.request;
        let remotes = wish.remotes(request, Some(&self.pipeline.graph))?;
        Ok(wish.has_hope(request, &remotes).then(|| wish.into_job(request, remotes, Download::Directories)))
    }

    /// Queues the job if there is one, and says so.
    fn offer(&mut self, queues: Queues, action: Action, id: ElementId, job: Option<Job>) -> bool {
        let Some(job) = job else {
            queues.skip(action);
            return false;
        };
        queues.enqueue(action, self.progress[id.index()].priority, id);
        self.errands.insert((action, id), job);
        true
    }

    /// No pull will bring the element's artifact any more, so it is either there or has to be built.
    fn settle(&mut self, queues: Queues, id: ElementId) -> Result<()> {
        self.pipeline.set_unsettled(id, false);
        if self.pipeline.is_built(id) {
            let files = self.pipeline.artifact(id).and_then(|artifact| artifact.files);
            files.inspect(|files| self.pipeline.request.store().touch_root(files));
            queues.skip(Action::Fetch);
            queues.skip(Action::Build);
            self.push_sources(queues, id)?;
            return self.built(queues, id);
        }
        let graph = self.pipeline.graph.clone();
        self.progress[id.index()].waiting_for = 1;
        self.blocked += 1;
        for &dependency in &graph[id].build {
            self.pending.push((dependency, true));
            if !self.pipeline.is_usable(dependency) {
                self.progress[dependency.index()].build_dependents.push(id);
                self.progress[id.index()].waiting_for += 1;
            }
        }
        if sources::cached(self.pipeline.request.store(), &graph[id].definition)?.is_none() {
            queues.enqueue(Action::Fetch, self.progress[id.index()].priority, id);
            return Ok(());
        }
        queues.skip(Action::Fetch);
        self.fetched(queues, id)
    }

    fn fetched(&mut self, queues: Queues, id: ElementId) -> Result<()> {
        self.release(queues, id);
        self.push_sources(queues, id)
    }

    fn built(&mut self, queues: Queues, id: ElementId) -> Result<()> {
        self.spread_usability(queues, id);
        self.push(queues, id, |pipeline| Ok(pipeline.target(id)))
    }

    fn spread_usability(&mut self, queues: Queues, id: ElementId) {
        let mut candidates = vec![id];
        while let Some(id) = candidates.pop() {
            if self.pipeline.update_usable(id) {
                candidates.append(&mut self.progress[id.index()].runtime_dependents);
                for dependent in std::mem::take(&mut self.progress[id.index()].build_dependents) {
                    self.release(queues, dependent);
                }
            }
        }
    }

    /// One of the things that `id` waits for has happened.
    fn release(&mut self, queues: Queues, id: ElementId) {
        self.chains.waited(id);
        let progress = &mut self.progress[id.index()];
        progress.waiting_for -= 1;
        if progress.waiting_for == 0 {
            self.blocked -= 1;
            queues.enqueue(Action::Build, progress.priority, id);
            self.pipeline.assign_key(id);
        }
    }

    fn push(
        &mut self,
        queues: Queues,
        id: ElementId,
        target: impl FnOnce(&Pipeline) -> Result<Target>,
    ) -> Result<()> {
        if queues.has(Action::Push) {
            let (request, target) = (self.pipeline.request, target(&self.pipeline)?);
            let is_shareable = self.pipeline.manner(id) == Manner::Usual
                && target
                    .artifact
                    .as_ref()
                    .is_some_and(|it| !it.is_private() && has_build_trees(request.store(), it));
            let job =
                if is_shareable { push_job(request, Some(&self.pipeline.graph), target)? } else { None };
            self.offer(queues, Action::Push, id, job);
        }
        Ok(())
    }

    fn push_sources(&mut self, queues: Queues, id: ElementId) -> Result<()> {
        if queues.has(Action::SourcePush) {
            let job = self.pipeline.source_push_job(id)?;
            self.offer(queues, Action::SourcePush, id, job);
        }
        Ok(())
    }
}

impl Plan<ElementId> for BuildPlan<'_> {
    fn job(&mut self, action: Action, id: ElementId) -> Result<Job> {
        match action {
            Action::Build => {
                let (pipeline, job) = (&self.pipeline, assembly::build_job(&self.pipeline, id)?);
                let is_trial = pipeline.manner(id) == Manner::Afresh;
                Ok(if is_trial { job } else { history::recorded(job, &pipeline.graph, id, pipeline.key(id)) })
            }
            Action::Fetch => self.pipeline.fetch_job(id),
            _ => (self.errands.get(&(action, id)).cloned())
                .ok_or_else(|| Error::new(Domain::Impl, "A job was queued that was never planned")),
        }
    }

    fn ended(&mut self, action: Action, id: ElementId, duration: Duration) {
        self.chains.job_ended(action, id, duration);
        self.chains.waited(id);
    }

    fn succeeded(&mut self, queues: Queues, action: Action, id: ElementId, outcome: Outcome) -> Result<()> {
        self.errands.remove(&(action, id));
        if let Outcome::Built(artifact)
        | Outcome::Reused(artifact)
        | Outcome::Found(artifact)
        | Outcome::Pulled(artifact) = outcome
        {
            self.pipeline.set_artifact(id, Some(artifact));
        }
        match action {
            Action::Pull => {
                self.pipeline.discard_failure(id, self.retry_failed);
                self.settle(queues, id)?;
                self.want_pending(queues)
            }
            Action::Fetch => self.fetched(queues, id),
            Action::Build => self.built(queues, id),
            Action::Track | Action::Push | Action::SourcePush => Ok(()),
        }
    }

    fn retry(&mut self, action: Action, id: ElementId) {
        if action == Action::Build {
            self.pipeline.discard_failure(id, true);
            self.pipeline.assign_key(id);
        }
    }

    fn build_tree(&self, action: Action, id: ElementId) -> Option<FailedBuildTree> {
        let Pipeline { request, graph, incremental, .. } = &self.pipeline;
        let key = self.pipeline.key(id).filter(|_| action == Action::Build)?;
        let artifact = artifact_name(&graph[id].definition, key);
        let failure = find_artifact(request.store(), &artifact, *incremental).ok()??;
        (!failure.success && request.store().has_tree(&failure.buildroot?))
            .then(|| FailedBuildTree { artifact, command: graph.projects[0].shell.command.clone() })
    }

    fn blocked(&self, action: Action) -> usize {
        if action == Action::Build { self.blocked } else { 0 }
    }

    /// A failure that was cached is pushed like any artifact.
    fn failed(&mut self, queues: Queues, action: Action, id: ElementId) -> Result<()> {
        let (Action::Build, Some(key)) = (action, self.pipeline.key(id)) else { return Ok(()) };
        self.push(queues, id, |pipeline| {
            let name = artifact_name(&pipeline.graph[id].definition, key);
            let artifact = pipeline.request.store().artifact_on(Shelf::Clean, &name)?.map(Into::into);
            Ok(Target { artifact, ..pipeline.target(id) })
        })
    }
}
