//! `artifact pull`, `artifact push` and `source push`.

use bstd_base::{Domain, Error, Result};
use bstd_graph::{ElementId, Graph};
use bstd_plugins::elements::JUNCTION;

use super::targets::{PullFrom, ResolvedTargets, run_jobs};
use crate::cache::storage_service::Download;
use crate::event::{Event, JobKind, QueueCounts, Summary};
use crate::jobs::{self, sources};
use crate::request::{CacheKind, Direction, Pipeline, Request, Selection};
use crate::scheduler::{Job, Outcome, Plan, Scheduler};

impl ResolvedTargets<'_> {
    fn require_servers(&self, request: &Request, direction: Direction) -> Result<()> {
        let named = self.targets.iter().filter_map(|target| Some(target.names.first()?.project()));
        let loaded = self.graph().into_iter().flat_map(|graph| &graph.projects).map(|it| it.name.as_str());
        require_servers(request, CacheKind::Artifacts, direction, named.chain(loaded), self.graph())?;
        self.pipeline.as_ref().map_or(Ok(()), |pipeline| pipeline.check_resolved(&self.elements))
    }

    /// Pulls what the cache lacks of the selected artifacts. The inner result is that of the jobs.
    fn pull_missing(&self, request: &Request) -> Result<(Result<()>, (JobKind, QueueCounts))> {
        let jobs =
            self.pull_jobs(request, self.missing_artifacts(request), PullFrom::Caches, Download::Whole)?;
        Ok(run_jobs(request, JobKind::Pull, jobs))
    }

    fn summarize(&self, request: &Request, queues: Vec<(JobKind, QueueCounts)>) {
        let session = self.selected.len();
        match self.pipeline.as_ref().filter(|_| session == self.elements.len()) {
            Some(pipeline) => pipeline.summarize(session, queues),
            None => request.observer.event(Event::Summary(&Summary {
                total: session,
                session,
                queues,
                critical_path: Vec::new(),
                not_pushed: Vec::new(),
                reused: Vec::new(),
            })),
        }
    }
}

fn require_servers<'a>(
    request: &Request,
    cache_kind: CacheKind,
    direction: Direction,
    projects: impl Iterator<Item = &'a str>,
    graph: Option<&Graph>,
) -> Result<()> {
    for project in projects {
        if request.remotes(cache_kind, direction, project, graph)?.are_usable() {
            return Ok(());
        }
    }
    let kind = if cache_kind == CacheKind::Artifacts { "artifact" } else { "source" };
    let purpose = if direction == Direction::Pull { "pulling" } else { "pushing" };
    let message = format!("No {kind} caches available for {purpose} {kind}s");
    Err(Error::new(Domain::Stream, message).hint(format!("Configure one, or pass --{kind}-remote.")))
}

impl Request {
    /// Returns `patterns`, or if there are none the workspace's element or the project's default targets.
    fn targets_or_defaults(&self, patterns: &[String]) -> Result<Vec<String>> {
        if !patterns.is_empty() {
            return Ok(patterns.to_vec());
        }
        let graph = self.load(&[], &[])?;
        let targets =
            graph.targets.iter().map(|id| &graph[*id].definition).filter(|it| it.kind() != JUNCTION);
        Ok(targets.map(|it| it.full_name.to_string()).collect())
    }
}

/// `artifact pull`: pulls the selected artifacts that are not cached.
pub fn pull(request: &Request, targets: &[String], selection: Selection) -> Result<()> {
    let resolved = request.resolve_with_dependencies(
        &request.targets_or_defaults(targets)?,
        selection,
        PullFrom::Caches,
    )?;
    resolved.require_servers(request, Direction::Pull)?;
    resolved.pipeline.iter().for_each(Pipeline::announce);
    let (outcome, counts) = resolved.pull_missing(request)?;
    resolved.summarize(request, vec![counts]);
    outcome
}

/// `artifact push`. It first pulls what is not cached, so that one server can be filled from another.
pub fn push(request: &Request, targets: &[String], selection: Selection) -> Result<()> {
    let targets = request.targets_or_defaults(targets)?;
    let mut resolved = request.resolve(&targets, selection)?;
    resolved.require_servers(request, Direction::Push)?;
    resolved.pipeline.iter().for_each(Pipeline::announce);
    let (pulled, pulls) = resolved.pull_missing(request)?;
    pulled?;
    if pulls.1.processed > 0 {
        resolved = request.resolve(&targets, selection)?;
    }
    let jobs = resolved
        .selected
        .iter()
        .map(|target| jobs::push::artifact_job(request, resolved.graph(), target.clone(), None));
    let (outcome, pushes) = run_jobs(request, JobKind::Push, jobs.collect::<Result<_>>()?);
    resolved.summarize(request, vec![pulls, pushes]);
    outcome
}

/// `source push`: fetches the selected elements' sources, and pushes them to the source caches.
pub fn push_sources(
    request: &Request,
    targets: &[String],
    selection: Selection,
    except: &[String],
) -> Result<()> {
    let (pipeline, selected) = request.load_for_sources(targets, selection, except)?;
    let projects = pipeline.graph.projects.iter().map(|project| project.name.as_str());
    require_servers(request, CacheKind::Sources, Direction::Push, projects, Some(&pipeline.graph))?;
    pipeline.announce();
    let mut scheduler = request.scheduler(&[JobKind::Fetch, JobKind::SourcePush]);
    let mut plan = SourcePushPlan(&pipeline);
    for (priority, &id) in selected.iter().enumerate() {
        if sources::cached(request.store(), &pipeline.graph[id].definition)?.is_some() {
            scheduler.skip(JobKind::Fetch);
            plan.succeeded(&mut scheduler, JobKind::Fetch, id, Outcome::Done)?;
        } else {
            scheduler.enqueue(JobKind::Fetch, priority, id);
        }
    }
    let outcome = scheduler.run(&mut plan);
    pipeline.summarize(selected.len(), scheduler.counts());
    outcome
}

struct SourcePushPlan<'a>(&'a Pipeline<'a>);

impl Plan<ElementId> for SourcePushPlan<'_> {
    fn job(&mut self, kind: JobKind, id: ElementId) -> Result<Job> {
        let lost = || Error::new(Domain::Source, "The sources left the cache before they were pushed");
        if kind == JobKind::Fetch {
            jobs::fetch::job(self.0, id)
        } else {
            jobs::push::sources_job(self.0, id)?.ok_or_else(lost)
        }
    }

    fn succeeded(
        &mut self,
        scheduler: &mut Scheduler<ElementId>,
        kind: JobKind,
        id: ElementId,
        _: Outcome,
    ) -> Result<()> {
        match kind {
            JobKind::Fetch if jobs::push::sources_job(self.0, id)?.is_some() => {
                scheduler.enqueue(JobKind::SourcePush, 0, id)
            }
            JobKind::Fetch => scheduler.skip(JobKind::SourcePush),
            _ => {}
        }
        Ok(())
    }
}
