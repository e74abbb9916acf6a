//! `build`: pulls or builds the targets, and what they need.
//!
//! - [`resolve_goal`] queries the cache, and turns the [`BuildArgs`] into a [`Goal`]: the wanted elements
//!   and their priorities.
//! - [`plan`] tracks each element's progress, and queues its pull, fetch, build and push jobs.
//! - [`priority`] orders builds by the longest remaining path, and [`critical_path`] reports the longest
//!   actual one.
//! - [`partial_pulls`] decides which dependencies are pulled without their files.
//! - [`not_pushed`] lists what did not reach a server. No push stops a build.
//! - [`dry_run()`] predicts the same steps, and runs none. [`reuse_forecast`] tells it which may be reused.
//!
//! [`build`] calls [`prepare`], which also stores the local sources, so that later edits cannot reach this
//! build. [`run`] then gives the plan to a scheduler. `build --verify` uses the same two steps.
//!
//! Invariants:
//! - An element's build is queued only when its sources are cached, and so are its build dependencies with
//!   their runtime ones.
//! - The build dependencies of an element that is cached, or can be pulled, are neither pulled nor built for
//!   it.

mod critical_path;
mod dry_run;
mod not_pushed;
mod partial_pulls;
mod plan;
mod priority;
mod reuse_forecast;

pub use dry_run::{DryRun, PlannedBuild, PlannedStep, dry_run};
pub(super) use plan::Goal;
pub use reuse_forecast::ReuseForecast;

use bstd_base::Result;
use bstd_graph::{ElementId, Scope};

use crate::event::{Event, JobKind, NotPushed, Summary};
use crate::request::{BuildMode, CacheKind, Direction, Pipeline, Request, Selection};
use plan::BuildPlan;

#[derive(Clone, Copy)]
pub struct BuildArgs<'a> {
    pub targets: &'a [String],
    pub selection: Selection,
    pub retry_failed: bool,
    /// Build the targets' workspaces, cached or not, with their configure commands.
    pub reconfigure: bool,
}

/// Builds the targets.
pub fn build(request: &Request, build: BuildArgs) -> Result<()> {
    let mode = if build.reconfigure { BuildMode::Reconfigure } else { BuildMode::Normal };
    let (pipeline, goal) =
        request.retry_if_sources_change(|| prepare(request.pipeline(build.targets)?, build, mode))?;
    run(pipeline, &goal).map(drop)
}

/// Runs the jobs that reach `goal`, and sends the summary.
pub(super) fn run<'a>(pipeline: Pipeline<'a>, goal: &Goal) -> Result<Pipeline<'a>> {
    pipeline.announce();
    let request = pipeline.request;
    request.make_remotes_optional();
    let has_servers = |cache_kind, direction| request.has_servers(cache_kind, direction, &pipeline.graph);
    let queues = [
        (
            JobKind::Pull,
            has_servers(CacheKind::Artifacts, Direction::Pull)? || request.config().storage_service.is_some(),
        ),
        (JobKind::Fetch, true),
        (JobKind::Build, true),
        (JobKind::Push, has_servers(CacheKind::Artifacts, Direction::Push)?),
        (JobKind::SourcePush, has_servers(CacheKind::Sources, Direction::Push)?),
    ];
    let kinds: Vec<_> = queues.into_iter().filter_map(|(kind, needed)| needed.then_some(kind)).collect();
    let mut scheduler = request.scheduler(&kinds);
    let mut plan = BuildPlan::new(pipeline, goal, &mut scheduler)?;
    let outcome = scheduler.run(&mut plan);
    let summary = plan.pipeline.summary(plan.wanted_count(), scheduler.counts());
    let not_pushed = plan.missed_pushes.report(&request.invocation);
    for NotPushed { kind, elements, .. } in &not_pushed {
        let what = if *kind == JobKind::Push { "artifacts" } else { "sources" };
        request.reporter.warn(&format!("Could not push the {what} of {} element(s)", elements.len()));
    }
    request.observer.event(Event::Summary(&Summary {
        not_pushed,
        critical_path: plan.critical_path.longest(&plan.pipeline.graph),
        reused: std::mem::take(&mut plan.reused),
        ..summary
    }));
    outcome.map(|()| plan.pipeline)
}

/// The targets that `mode` builds even if they are cached.
fn forced_targets(pipeline: &Pipeline, mode: BuildMode) -> Vec<ElementId> {
    let graph = &pipeline.graph;
    match mode {
        BuildMode::Normal => Vec::new(),
        BuildMode::Clean => pipeline.targets.clone(),
        BuildMode::Reconfigure => {
            let source_elements = pipeline.targets.iter().map(|id| graph.source_element(*id));
            let workspaced: Vec<_> =
                source_elements.filter(|id| graph[*id].definition.workspace.is_some()).collect();
            if workspaced.is_empty() {
                pipeline.request.reporter.warn("No target has a workspace, so --reconfigure does nothing");
            }
            workspaced
        }
    }
}

/// Resolves the goal, and stores the local sources of the elements that need a build.
pub(super) fn prepare<'a>(
    pipeline: Pipeline<'a>,
    build: BuildArgs,
    mode: BuildMode,
) -> Result<(Pipeline<'a>, Goal)> {
    let (pipeline, goal) = resolve_goal(pipeline, build, mode)?;
    pipeline.capture_local_sources(&Vec::from_iter(
        goal.order.iter().copied().filter(|id| pipeline.needs_build(*id)),
    ))?;
    Ok((pipeline, goal))
}

/// Queries the cache, and decides which elements are wanted. Changes nothing in the cache.
fn resolve_goal<'a>(
    mut pipeline: Pipeline<'a>,
    BuildArgs { selection, retry_failed, .. }: BuildArgs,
    mode: BuildMode,
) -> Result<(Pipeline<'a>, Goal)> {
    let graph = pipeline.graph.clone();
    let roots = match selection {
        Some(Scope::Build) => {
            pipeline.targets.iter().flat_map(|id| graph[*id].direct(Scope::Build)).collect()
        }
        _ => pipeline.targets.clone(),
    };
    let order = graph.build_order(&roots, |_| 1);
    pipeline.check_resolved(&order)?;
    pipeline.query(&pipeline.targets.clone())?;
    let retry_failed = retry_failed || pipeline.request.config().retry_failed;
    graph.ids().for_each(|id| pipeline.discard_failure(id, retry_failed));
    let forced = forced_targets(&pipeline, mode);
    pipeline.force(&forced, mode);
    let wanted = if selection == Some(Scope::All) { order.clone() } else { [&*roots, &forced].concat() };
    pipeline.require(&wanted, selection.is_some());
    let order = priority::order_by_duration(&pipeline, &roots).unwrap_or(order);
    Ok((pipeline, Goal { roots: wanted, with_runtime: selection.is_some(), order, retry_failed }))
}
