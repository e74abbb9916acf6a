//! `build --dry-run`.

use std::sync::Arc;
use std::time::Duration;

use bstd_base::Result;
use bstd_graph::ElementId;
use rustc_hash::FxHashMap;

use super::{Build, Goal, aim};
use crate::assembly::Manner;
use crate::explain::Explainer;
use crate::history::Latest;
use crate::remotes::artifacts::Wish;
use crate::{Cause, Pipeline, Request, TracedCause};

pub struct Step {
    pub element: Arc<str>,
    /// It would be pulled, not built.
    pub is_pulled: bool,
    pub needs_fetch: bool,
    /// Of its last build here.
    pub duration: Option<Duration>,
}

pub struct Forecast {
    /// In the order of their dependencies.
    pub steps: Vec<Step>,
    /// Each with the positions of the steps that it leads to.
    pub causes: Vec<(Cause, Vec<usize>)>,
    /// For the builds whose duration is known.
    pub estimate: Duration,
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Left,
    Pulled,
    Built,
}

pub fn forecast(request: &Request, build: Build) -> Result<Forecast> {
    let manner = if build.reconfigure { Manner::Reconfigure } else { Manner::Usual };
    let (pipeline, goal) = aim(request.pipeline(build.targets)?, build, manner)?;
    let (graph, fates) = (&pipeline.graph, fates(&pipeline, &goal)?);
    let (mut steps, mut causes, mut groups) = (Vec::new(), Vec::new(), FxHashMap::default());
    let mut explainer = Explainer::new(&pipeline);
    // When each would be usable, given builders without number.
    let mut ready = vec![Duration::ZERO; graph.len()];
    for id in graph.ids() {
        let (element, is_built) = (&graph[id], fates[id.index()] == Fate::Built);
        let latest = |ids: &[ElementId]| ids.iter().map(|id| ready[id.index()]).max().unwrap_or_default();
        let duration = is_built.then(|| Latest::of(request.store(), &element.definition)?.duration).flatten();
        let built =
            if is_built { latest(&element.build) + duration.unwrap_or_default() } else { Duration::ZERO };
        ready[id.index()] = built.max(latest(&element.runtime));
        if fates[id.index()] == Fate::Left {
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
        steps.push(Step {
            element: element.definition.full_name.clone(),
            is_pulled: !is_built,
            needs_fetch,
            duration,
        });
    }
    let work: Duration = steps.iter().filter_map(|step| step.duration).sum();
    let shared = work.checked_div(request.config().builders).unwrap_or_default();
    Ok(Forecast { steps, causes, estimate: ready.into_iter().max().unwrap_or_default().max(shared) })
}

/// Asks the servers what they have. What is pulled needs no build dependencies.
fn fates(pipeline: &Pipeline, goal: &Goal) -> Result<Vec<Fate>> {
    let (request, graph) = (pipeline.request, &pipeline.graph);
    let (mut wanted, mut staged) = (vec![false; graph.len()], vec![false; graph.len()]);
    goal.roots.iter().for_each(|id| (wanted[id.index()], staged[id.index()]) = (true, goal.with_runtime));
    let mut fates = vec![Fate::Left; graph.len()];
    for id in graph.ids().rev() {
        if (wanted[id.index()] || staged[id.index()]) && !pipeline.is_built(id) {
            let wish = Wish::of_element(pipeline, id).filter(|_| pipeline.manner(id) == Manner::Usual);
            let available =
                wish.map(|wish| wish.is_available(request, &*wish.remotes(request, Some(graph))?));
            fates[id.index()] = if available.transpose()? == Some(true) { Fate::Pulled } else { Fate::Built };
        }
        let runtime = graph[id].runtime.iter().filter(|_| staged[id.index()]);
        let build = graph[id].build.iter().filter(|_| fates[id.index()] == Fate::Built);
        runtime
            .chain(build)
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|it| staged[it.index()] = true);
    }
    Ok(fates)
}
