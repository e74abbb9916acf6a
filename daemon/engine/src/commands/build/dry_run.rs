//! `build --dry-run`.

use std::sync::Arc;
use std::time::Duration;

use bstd_base::Result;
use bstd_graph::ElementId;
use rustc_hash::FxHashMap;

use super::{BuildArgs, Goal, resolve_goal};
use crate::cache::history::LatestBuild;
use crate::commands::explain::{Cause, Explainer, TracedCause};
use crate::jobs::pull::MissingArtifact;
use crate::request::{BuildMode, Pipeline, Request};

/// An element that a build would pull or build.
pub struct PlannedStep {
    pub element: Arc<str>,
    /// It would be pulled, not built.
    pub is_pulled: bool,
    pub needs_fetch: bool,
    /// The duration of its last build on this machine.
    pub duration: Option<Duration>,
}

/// What a build would do, and why.
pub struct DryRun {
    /// The steps, each after those of its dependencies.
    pub steps: Vec<PlannedStep>,
    /// The root causes, each with the indexes of the steps that it leads to.
    pub causes: Vec<(Cause, Vec<usize>)>,
    /// The expected duration. It counts only the builds whose duration is known.
    pub estimate: Duration,
}

#[derive(Clone, Copy, PartialEq)]
enum PlannedOutcome {
    Untouched,
    Pulled,
    Built,
}

/// Predicts a build without running any job.
pub fn dry_run(request: &Request, build: BuildArgs) -> Result<DryRun> {
    let mode = if build.reconfigure { BuildMode::Reconfigure } else { BuildMode::Normal };
    let (pipeline, goal) = resolve_goal(request.pipeline(build.targets)?, build, mode)?;
    let (graph, outcomes) = (&pipeline.graph, planned_outcomes(&pipeline, &goal)?);
    let (mut steps, mut causes, mut groups) = (Vec::new(), Vec::new(), FxHashMap::default());
    let mut explainer = Explainer::new(&pipeline);
    // The time at which each element would be usable, with unlimited builders.
    let mut ready = vec![Duration::ZERO; graph.len()];
    for id in graph.ids() {
        let (element, is_built) = (&graph[id], outcomes[id.index()] == PlannedOutcome::Built);
        let latest = |ids: &[ElementId]| ids.iter().map(|id| ready[id.index()]).max().unwrap_or_default();
        let duration =
            is_built.then(|| LatestBuild::of(request.store(), &element.definition)?.duration).flatten();
        let built =
            if is_built { latest(&element.build) + duration.unwrap_or_default() } else { Duration::ZERO };
        ready[id.index()] = built.max(latest(&element.runtime));
        if outcomes[id.index()] == PlannedOutcome::Untouched {
            continue;
        }
        for TracedCause { cause, .. } in explainer.explain(id)? {
            let group = *groups.entry(cause.group()).or_insert_with(|| {
                causes.push((cause, Vec::new()));
                causes.len() - 1
            });
            causes[group].1.push(steps.len());
        }
        let needs_fetch = is_built && pipeline.needs_download(&element.definition)?;
        steps.push(PlannedStep {
            element: element.definition.full_name.clone(),
            is_pulled: !is_built,
            needs_fetch,
            duration,
        });
    }
    let work: Duration = steps.iter().filter_map(|step| step.duration).sum();
    let work_per_builder = work.checked_div(request.config().builders).unwrap_or_default();
    Ok(DryRun { steps, causes, estimate: ready.into_iter().max().unwrap_or_default().max(work_per_builder) })
}

/// Decides for each element whether it would be pulled or built, by asking the servers what they have.
fn planned_outcomes(pipeline: &Pipeline, goal: &Goal) -> Result<Vec<PlannedOutcome>> {
    let (request, graph) = (pipeline.request, &pipeline.graph);
    let (mut wanted, mut staged) = (vec![false; graph.len()], vec![false; graph.len()]);
    goal.roots.iter().for_each(|id| (wanted[id.index()], staged[id.index()]) = (true, goal.with_runtime));
    let mut outcomes = vec![PlannedOutcome::Untouched; graph.len()];
    for id in graph.ids().rev() {
        if (wanted[id.index()] || staged[id.index()]) && !pipeline.is_built(id) {
            let missing =
                MissingArtifact::of_element(pipeline, id).filter(|_| pipeline.mode(id) == BuildMode::Normal);
            let available = missing
                .map(|missing| missing.is_available(request, &*missing.remotes(request, Some(graph))?));
            outcomes[id.index()] = if available.transpose()? == Some(true) {
                PlannedOutcome::Pulled
            } else {
                PlannedOutcome::Built
            };
        }
        let runtime = graph[id].runtime.iter().filter(|_| staged[id.index()]);
        let build = graph[id].build.iter().filter(|_| outcomes[id.index()] == PlannedOutcome::Built);
        runtime
            .chain(build)
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|it| staged[it.index()] = true);
    }
    Ok(outcomes)
}
