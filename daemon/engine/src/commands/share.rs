//! `artifact pull`, `artifact push` and `source push`, and pulling for the commands that read artifacts.

use std::sync::Arc;

use bstd_base::{Domain, Error, Result};
use bstd_graph::{ElementId, Graph};
use bstd_plugins::elements::JUNCTION;
use bstd_store::ArtifactName;

use crate::jobs::{Job, Outcome};
use crate::remotes::artifacts::{Wish, push_job};
use crate::remotes::storage::Download;
use crate::remotes::{Goods, Way};
use crate::scheduler::{Plan, Scheduler};
use crate::targets::Resolved;
use crate::{Action, Event, Pipeline, QueueCounts, Request, Selection, Summary, sources};

/// Where a command may get artifacts that the local cache lacks.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reach {
    StorageService,
    Caches,
}

type Counted = (Result<()>, (Action, QueueCounts));

/// Runs jobs that do not depend on one another. `None` counts as skipped.
fn run(request: &Request, action: Action, jobs: Vec<Option<Job>>) -> Counted {
    let mut scheduler = queue(request, action, &jobs);
    let outcome = scheduler.run(&mut |position: usize| job_at(&jobs, position));
    (outcome, scheduler.counts()[0])
}

fn queue<'a>(request: &'a Request, action: Action, jobs: &[Option<Job>]) -> Scheduler<'a, usize> {
    let mut scheduler = Scheduler::new(request, &[action]);
    for (position, job) in jobs.iter().enumerate() {
        match job {
            Some(_) => scheduler.enqueue(action, position, position),
            None => scheduler.skip(action),
        }
    }
    scheduler
}

fn job_at(jobs: &[Option<Job>], position: usize) -> Result<Job> {
    jobs[position].clone().ok_or_else(|| Error::new(Domain::Impl, "A skipped job was started"))
}

/// Pull jobs whose artifacts the request goes on to use, even those that came without their files.
struct Pulls<'a> {
    request: &'a Request,
    jobs: Vec<Option<Job>>,
    names: Vec<Option<ArtifactName>>,
    download: Download,
}

impl Plan<usize> for Pulls<'_> {
    fn job(&mut self, _: Action, position: usize) -> Result<Job> {
        job_at(&self.jobs, position)
    }

    fn succeeded(
        &mut self,
        _: &mut Scheduler<usize>,
        _: Action,
        position: usize,
        outcome: Outcome,
    ) -> Result<()> {
        if let (Outcome::Pulled(artifact), Some(name), Download::Directories) =
            (outcome, &self.names[position], self.download)
        {
            let names =
                [&artifact.strong_key, &artifact.weak_key].map(|key| (name.with_key(key), artifact.clone()));
            self.request.partial_artifacts.lock().extend(names);
        }
        Ok(())
    }
}

impl Resolved<'_> {
    pub(crate) fn graph(&self) -> Option<&Graph> {
        self.pipeline.as_ref().map(|pipeline| pipeline.graph.as_ref())
    }

    /// One for each that is selected.
    pub(crate) fn wishes(&self, request: &Request) -> Vec<Option<Wish>> {
        let elements =
            self.pipeline.iter().flat_map(|it| self.elements.iter().map(|id| Wish::of_element(it, *id)));
        elements
            .chain(self.selected[self.elements.len()..].iter().map(|it| Wish::of_name(request, it)))
            .collect()
    }

    fn pull_jobs(
        &self,
        request: &Request,
        wishes: Vec<Option<Wish>>,
        reach: Reach,
        download: Download,
    ) -> Result<Vec<Option<Job>>> {
        let job = |wish: Option<Wish>| {
            let Some(wish) = wish else { return Ok(None) };
            let remotes =
                if reach == Reach::Caches { wish.remotes(request, self.graph())? } else { Arc::default() };
            Ok(wish.has_hope(request, &remotes).then(|| wish.into_job(request, remotes, download)))
        };
        wishes.into_iter().map(job).collect()
    }

    fn require_servers(&self, request: &Request, way: Way) -> Result<()> {
        let named = self.targets.iter().filter_map(|target| Some(target.names.first()?.project()));
        let loaded = self.graph().into_iter().flat_map(|graph| &graph.projects).map(|it| it.name.as_str());
        require_servers(request, Goods::Artifacts, way, named.chain(loaded), self.graph())?;
        self.pipeline.as_ref().map_or(Ok(()), |pipeline| pipeline.check_resolved(&self.elements))
    }

    fn summarize(&self, request: &Request, queues: Vec<(Action, QueueCounts)>) {
        let session = self.selected.len();
        match self.pipeline.as_ref().filter(|_| session == self.elements.len()) {
            Some(pipeline) => pipeline.summarize(session, queues),
            None => request.observer.event(Event::Summary(&Summary {
                total: session,
                session,
                queues,
                critical_path: Vec::new(),
            })),
        }
    }
}

fn require_servers<'a>(
    request: &Request,
    goods: Goods,
    way: Way,
    projects: impl Iterator<Item = &'a str>,
    graph: Option<&Graph>,
) -> Result<()> {
    for project in projects {
        if request.remotes(goods, way, project, graph)?.are_usable() {
            return Ok(());
        }
    }
    let kind = if goods == Goods::Artifacts { "artifact" } else { "source" };
    let purpose = if way == Way::Pull { "pulling" } else { "pushing" };
    let message = format!("No {kind} caches available for {purpose} {kind}s");
    Err(Error::new(Domain::Stream, message).hint(format!("Configure one, or pass --{kind}-remote.")))
}

impl Request {
    /// As [`Self::resolve`], after pulling what it can of the selected artifacts.
    pub(crate) fn obtain(
        &self,
        patterns: &[String],
        selection: Selection,
        reach: Reach,
        download: Download,
    ) -> Result<Resolved<'_>> {
        let resolved = self.resolve_deeply(patterns, selection, reach)?;
        let wishes = resolved.wishes(self);
        let names = wishes.iter().map(|wish| Some(wish.as_ref()?.name().clone())).collect();
        let jobs = resolved.pull_jobs(self, wishes, reach, download)?;
        if jobs.iter().all(Option::is_none) {
            return Ok(resolved);
        }
        let mut scheduler = queue(self, Action::Pull, &jobs);
        scheduler.run(&mut Pulls { request: self, jobs, names, download })?;
        self.resolve(patterns, selection)
    }

    /// The dependencies of an artifact that is given by name are known only once it has been pulled.
    fn resolve_deeply(
        &self,
        patterns: &[String],
        selection: Selection,
        reach: Reach,
    ) -> Result<Resolved<'_>> {
        let resolved = self.resolve(patterns, selection)?;
        let named = resolved.targets.iter().filter(|it| it.definition.is_none() && it.artifact.is_none());
        let wishes =
            named.filter(|_| selection.is_some()).map(|target| Wish::of_name(self, target)).collect();
        let jobs = resolved.pull_jobs(self, wishes, reach, Download::Whole)?;
        if jobs.iter().all(Option::is_none) {
            return Ok(resolved);
        }
        run(self, Action::Pull, jobs).0?;
        self.resolve(patterns, selection)
    }

    /// With no patterns, the workspace's element or the project's default targets.
    fn or_defaults(&self, patterns: &[String]) -> Result<Vec<String>> {
        if !patterns.is_empty() {
            return Ok(patterns.to_vec());
        }
        let graph = self.load(&[], &[])?;
        let targets =
            graph.targets.iter().map(|id| &graph[*id].definition).filter(|it| it.kind() != JUNCTION);
        Ok(targets.map(|it| it.full_name.to_string()).collect())
    }
}

pub fn pull(request: &Request, targets: &[String], selection: Selection) -> Result<()> {
    let resolved = request.resolve_deeply(&request.or_defaults(targets)?, selection, Reach::Caches)?;
    resolved.require_servers(request, Way::Pull)?;
    resolved.pipeline.iter().for_each(Pipeline::announce);
    let (outcome, counts) = run(
        request,
        Action::Pull,
        resolved.pull_jobs(request, resolved.wishes(request), Reach::Caches, Download::Whole)?,
    );
    resolved.summarize(request, vec![counts]);
    outcome
}

/// What is not cached is pulled first, so that one server can be filled from another.
pub fn push(request: &Request, targets: &[String], selection: Selection) -> Result<()> {
    let targets = request.or_defaults(targets)?;
    let mut resolved = request.resolve(&targets, selection)?;
    resolved.require_servers(request, Way::Push)?;
    resolved.pipeline.iter().for_each(Pipeline::announce);
    let (pulled, pulls) = run(
        request,
        Action::Pull,
        resolved.pull_jobs(request, resolved.wishes(request), Reach::Caches, Download::Whole)?,
    );
    pulled?;
    if pulls.1.processed > 0 {
        resolved = request.resolve(&targets, selection)?;
    }
    let jobs = resolved.selected.iter().map(|target| push_job(request, resolved.graph(), target.clone()));
    let (outcome, pushes) = run(request, Action::Push, jobs.collect::<Result<_>>()?);
    resolved.summarize(request, vec![pulls, pushes]);
    outcome
}

pub fn push_sources(
    request: &Request,
    targets: &[String],
    selection: Selection,
    except: &[String],
) -> Result<()> {
    let (pipeline, selected) = request.select_sources(targets, selection, except)?;
    let projects = pipeline.graph.projects.iter().map(|project| project.name.as_str());
    require_servers(request, Goods::Sources, Way::Push, projects, Some(&pipeline.graph))?;
    pipeline.announce();
    let mut scheduler = Scheduler::new(request, &[Action::Fetch, Action::SourcePush]);
    let mut plan = SourcePlan(&pipeline);
    for (priority, &id) in selected.iter().enumerate() {
        if sources::cached(request.store(), &pipeline.graph[id].definition)?.is_some() {
            scheduler.skip(Action::Fetch);
            plan.succeeded(&mut scheduler, Action::Fetch, id, Outcome::Done)?;
        } else {
            scheduler.enqueue(Action::Fetch, priority, id);
        }
    }
    let outcome = scheduler.run(&mut plan);
    pipeline.summarize(selected.len(), scheduler.counts());
    outcome
}

struct SourcePlan<'a>(&'a Pipeline<'a>);

impl Plan<ElementId> for SourcePlan<'_> {
    fn job(&mut self, action: Action, id: ElementId) -> Result<Job> {
        let lost = || Error::new(Domain::Source, "The sources left the cache before they were pushed");
        if action == Action::Fetch {
            self.0.fetch_job(id)
        } else {
            self.0.source_push_job(id)?.ok_or_else(lost)
        }
    }

    fn succeeded(
        &mut self,
        scheduler: &mut Scheduler<ElementId>,
        action: Action,
        id: ElementId,
        _: Outcome,
    ) -> Result<()> {
        match action {
            Action::Fetch if self.0.source_push_job(id)?.is_some() => {
                scheduler.enqueue(Action::SourcePush, 0, id)
            }
            Action::Fetch => scheduler.skip(Action::SourcePush),
            _ => {}
        }
        Ok(())
    }
}
