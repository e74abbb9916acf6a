//! `build`.

mod critical_path;
mod forecast;
mod plan;
mod urgency;

use bstd_base::Result;
use bstd_graph::{ElementId, Scope};
use bstd_plugins::elements::JUNCTION;
pub use forecast::{Forecast, Step, forecast};
use plan::BuildPlan;
pub(super) use plan::Goal;

use crate::assembly::Manner;
use crate::remotes::{Goods, Way};
use crate::scheduler::Scheduler;
use crate::{Action, Event, Pipeline, Request, Selection, Summary};

#[derive(Clone, Copy)]
pub struct Build<'a> {
    pub targets: &'a [String],
    pub selection: Selection,
    pub retry_failed: bool,
    /// Build the targets' workspaces, cached or not, with their configure commands.
    pub reconfigure: bool,
}

pub fn build(request: &Request, build: Build) -> Result<()> {
    let manner = if build.reconfigure { Manner::Reconfigure } else { Manner::Usual };
    let (pipeline, goal) = request.settled(|| prepare(request.pipeline(build.targets)?, build, manner))?;
    run(pipeline, &goal).map(drop)
}

impl Request {
    /// With no names, the default targets that can be built.
    pub(super) fn pipeline(&self, targets: &[String]) -> Result<Pipeline<'_>> {
        let mut pipeline = Pipeline::new(self, self.load(targets, &[])?)?;
        if targets.is_empty() {
            pipeline.targets.retain(|id| pipeline.graph[*id].definition.kind() != JUNCTION);
        }
        Ok(pipeline)
    }
}

pub(super) fn run<'a>(pipeline: Pipeline<'a>, goal: &Goal) -> Result<Pipeline<'a>> {
    pipeline.announce();
    let request = pipeline.request;
    let has_servers = |goods, way| request.has_servers(goods, way, &pipeline.graph);
    let queues = [
        (
            Action::Pull,
            has_servers(Goods::Artifacts, Way::Pull)? || request.config().storage_service.is_some(),
        ),
        (Action::Fetch, true),
        (Action::Build, true),
        (Action::Push, has_servers(Goods::Artifacts, Way::Push)?),
        (Action::SourcePush, has_servers(Goods::Sources, Way::Push)?),
    ];
    let actions: Vec<_> =
        queues.into_iter().filter_map(|(action, needed)| needed.then_some(action)).collect();
    let mut scheduler = Scheduler::new(request, &actions);
    let mut plan = BuildPlan::new(pipeline, goal, &mut scheduler)?;
    let outcome = scheduler.run(&mut plan);
    let summary = plan.pipeline.summary(plan.wanted_count(), scheduler.counts());
    request.observer.event(Event::Summary(&Summary {
        critical_path: plan.chains.longest(&plan.pipeline.graph),
        ..summary
    }));
    outcome.map(|()| plan.pipeline)
}

/// The targets that are to be built in `manner`, cached or not.
fn forced(pipeline: &Pipeline, manner: Manner) -> Vec<ElementId> {
    let graph = &pipeline.graph;
    match manner {
        Manner::Usual => Vec::new(),
        Manner::Afresh => pipeline.targets.clone(),
        Manner::Reconfigure => {
            let holders = pipeline.targets.iter().map(|id| graph.source_element(*id));
            let workspaced: Vec<_> = holders.filter(|id| graph[*id].definition.workspace.is_some()).collect();
            if workspaced.is_empty() {
                pipeline.request.reporter.warn("No target has a workspace, so --reconfigure does nothing");
            }
            workspaced
        }
    }
}

pub(super) fn prepare<'a>(
    pipeline: Pipeline<'a>,
    build: Build,
    manner: Manner,
) -> Result<(Pipeline<'a>, Goal)> {
    let (pipeline, goal) = aim(pipeline, build, manner)?;
    pipeline.capture_local_sources(&Vec::from_iter(
        goal.order.iter().copied().filter(|id| pipeline.needs_build(*id)),
    ))?;
    Ok((pipeline, goal))
}

/// Changes nothing in the cache.
fn aim<'a>(
    mut pipeline: Pipeline<'a>,
    Build { selection, retry_failed, .. }: Build,
    manner: Manner,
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
    let forced = forced(&pipeline, manner);
    pipeline.force(&forced, manner);
    let wanted = if selection == Some(Scope::All) { order.clone() } else { [&*roots, &forced].concat() };
    pipeline.require(&wanted, selection.is_some());
    let order = urgency::order_by_duration(&pipeline, &roots).unwrap_or(order);
    Ok((pipeline, Goal { roots: wanted, with_runtime: selection.is_some(), order, retry_failed }))
}
