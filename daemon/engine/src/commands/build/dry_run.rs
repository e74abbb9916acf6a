//! `build --dry-run`.

use std::sync::Arc;
use std::time::Duration;

use bstd_base::Result;
use bstd_graph::ElementId;
use rustc_hash::FxHashMap;

use super::reuse_forecast::{ReuseForecast, forecast};
use super::{BuildArgs, Goal, resolve_goal};
use crate::cache::history::LatestBuild;
use crate::commands::explain::{Cause, Explainer, TracedCause};
use crate::jobs::pull::MissingArtifact;
use crate::request::{BuildMode, Pipeline, Request};

/// An element that a build would pull or try to build.
pub struct PlannedStep {
    pub element: Arc<str>,
    pub is_pulled: bool,
    pub needs_fetch: bool,
    /// `None` if the pull is all that it needs.
    pub build: Option<PlannedBuild>,
    /// The duration of its last build on this machine.
    pub duration: Option<Duration>,
    /// `None` unless it would be built.
    pub reuse: Option<ReuseForecast>,
}

/// What a build would do, and why.
pub struct DryRun {
    /// The steps, each after those of its dependencies.
    pub steps: Vec<PlannedStep>,
    /// The root causes, each with the indexes of the steps that it leads to.
    pub causes: Vec<(Cause, Vec<usize>)>,
    /// The expected duration. It counts only the builds whose duration is known.
    pub estimate: Duration,
    /// The same, if every build that may be reused is.
    pub estimate_if_reused: Duration,
}

/// What would become of an element that has no successful artifact.
#[derive(Clone, Copy, PartialEq)]
pub enum PlannedBuild {
    Runs,
    /// A cached failure is reported again, and nothing runs.
    Fails,
    /// It never starts, since something that it needs fails.
    Blocked,
}

#[derive(Clone, Copy, Default)]
struct PlannedOutcome {
    is_pulled: bool,
    build: Option<PlannedBuild>,
}

/// Predicts a build without running any job.
pub fn dry_run(request: &Request, build: BuildArgs) -> Result<DryRun> {
    let mode = if build.reconfigure { BuildMode::Reconfigure } else { BuildMode::Normal };
    let (pipeline, goal) = resolve_goal(request.pipeline(build.targets)?, build, mode)?;
    let (graph, outcomes) = (&pipeline.graph, planned_outcomes(&pipeline, &goal)?);
    let (mut steps, mut causes, mut groups) = (Vec::new(), Vec::new(), FxHashMap::default());
    let mut explainer = Explainer::new(&pipeline);
    let (mut durations, mut durations_if_reused) = (Vec::new(), Vec::new());
    for id in graph.ids() {
        let PlannedOutcome { is_pulled, build } = outcomes[id.index()];
        let (element, is_built) = (&graph[id], build == Some(PlannedBuild::Runs));

        let duration =
            is_built.then(|| LatestBuild::of(request.store(), &element.definition)?.duration).flatten();
        let reuse = is_built.then(|| forecast(&pipeline, id));
        let may_be_reused = reuse == Some(ReuseForecast::MayBeReused);
        durations.push(is_built.then(|| duration.unwrap_or_default()));
        durations_if_reused.push(is_built.then(|| duration.filter(|_| !may_be_reused).unwrap_or_default()));
        if !is_pulled && build.is_none() {
            continue;
        }
        // An element that is cached may be pulled too: for its build tree, or for its strict key.
        let explained = if pipeline.is_built(id) { Vec::new() } else { explainer.explain(id)? };
        for TracedCause { cause, .. } in explained {
            let group = *groups.entry(cause.group()).or_insert_with(|| {
                causes.push((cause, Vec::new()));
                causes.len() - 1
            });
            causes[group].1.push(steps.len());
        }
        let needs_fetch = build.is_some() && pipeline.needs_download(&element.definition)?;
        steps.push(PlannedStep {
            element: element.definition.full_name.clone(),
            is_pulled,
            needs_fetch,
            build,
            duration,
            reuse,
        });
    }
    let [estimate, estimate_if_reused] =
        [durations, durations_if_reused].map(|it| total_time(&pipeline, &it));
    Ok(DryRun { steps, causes, estimate, estimate_if_reused })
}

/// How long the builds would take together. `durations` has `None` for each element that is not built.
fn total_time(pipeline: &Pipeline, durations: &[Option<Duration>]) -> Duration {
    let graph = &pipeline.graph;
    // The time at which each element would be usable, with unlimited builders.
    let mut ready = vec![Duration::ZERO; graph.len()];
    for (id, duration) in graph.ids().zip(durations) {
        let latest = |ids: &[ElementId]| ids.iter().map(|id| ready[id.index()]).max().unwrap_or_default();
        let built = duration.map_or(Duration::ZERO, |duration| latest(&graph[id].build) + duration);
        ready[id.index()] = built.max(latest(&graph[id].runtime));
    }
    let work: Duration = durations.iter().flatten().sum();
    let work_per_builder = work.checked_div(pipeline.request.config().builders).unwrap_or_default();
    ready.into_iter().max().unwrap_or_default().max(work_per_builder)
}

/// Decides for each element whether it would be pulled or built, by asking the servers what they have.
fn planned_outcomes(pipeline: &Pipeline, goal: &Goal) -> Result<Vec<PlannedOutcome>> {
    let graph = &pipeline.graph;
    let (mut wanted, mut staged) = (vec![false; graph.len()], vec![false; graph.len()]);
    goal.roots.iter().for_each(|id| (wanted[id.index()], staged[id.index()]) = (true, goal.with_runtime));
    let mut outcomes = vec![PlannedOutcome::default(); graph.len()];
    for id in graph.ids().rev() {
        if wanted[id.index()] || staged[id.index()] {
            outcomes[id.index()] = own_outcome(pipeline, goal, id)?;
        }
        let runtime = graph[id].runtime.iter().filter(|_| staged[id.index()]);
        let build = graph[id].build.iter().filter(|_| outcomes[id.index()].build.is_some());
        runtime
            .chain(build)
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|it| staged[it.index()] = true);
    }
    let mut never_usable = vec![false; graph.len()];
    for id in graph.ids() {
        let any_never_usable = |ids: &[ElementId]| ids.iter().any(|id| never_usable[id.index()]);
        let build = &mut outcomes[id.index()].build;
        if build.is_some() && any_never_usable(&graph[id].build) {
            *build = Some(PlannedBuild::Blocked);
        }
        never_usable[id.index()] =
            build.is_some_and(|it| it != PlannedBuild::Runs) || any_never_usable(&graph[id].runtime);
    }
    Ok(outcomes)
}

/// The outcome of a wanted element, if its dependencies can all be built.
fn own_outcome(pipeline: &Pipeline, goal: &Goal, id: ElementId) -> Result<PlannedOutcome> {
    let (request, graph) = (pipeline.request, &pipeline.graph);
    let missing =
        MissingArtifact::of_element(pipeline, id).filter(|_| pipeline.mode(id) == BuildMode::Normal);
    let pulled =
        missing.map(|it| it.peek(request, &*it.remotes(request, Some(graph))?)).transpose()?.flatten();
    let build = match pulled.as_ref().or(pipeline.artifact(id).map(Arc::as_ref)) {
        Some(artifact) if artifact.success => None,
        Some(failure) if pipeline.reason_to_retry(id, failure, goal.retry_failed).is_none() => {
            Some(PlannedBuild::Fails)
        }
        _ => Some(PlannedBuild::Runs),
    };
    Ok(PlannedOutcome { is_pulled: pulled.is_some(), build })
}
