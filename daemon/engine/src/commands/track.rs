//! `source track`.

pub use crate::scheduler::ChangedRef;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_format::OrderedMap;
use bstd_graph::{ElementId, Graph, Targets};

use crate::event::JobKind;
use crate::jobs;
use crate::request::{Pipeline, Request, Selection};
use crate::scheduler::{Job, Outcome, Plan, Scheduler};

pub struct TrackOptions {
    pub targets: Vec<String>,
    pub selection: Selection,
    pub except: Vec<String>,
    pub cross_junctions: bool,
}

/// Updates the refs of the selected elements' sources, and returns those that changed.
pub fn track(request: &Request, track: &TrackOptions) -> Result<Vec<ChangedRef>> {
    let (pipeline, selected) = request.retry_if_sources_change(|| {
        let targets = Targets { skip_unused_config: true, ..request.targets(&track.targets, &track.except)? };
        let pipeline = Pipeline::new(request, request.load_targets(&targets)?)?;
        let selected = select(&pipeline.graph, track)?;
        let stages_sources = |id: &ElementId| {
            pipeline.graph[*id].definition.sources.iter().any(|it| it.plugin.traits().previous_to_track)
        };
        pipeline.capture_local_sources(&Vec::from_iter(selected.iter().copied().filter(stages_sources)))?;
        Ok((pipeline, selected))
    })?;
    pipeline.announce();
    let mut scheduler = request.scheduler(&[JobKind::Track]);
    for (priority, &id) in selected.iter().enumerate() {
        if pipeline.graph[id].definition.sources.is_empty() {
            scheduler.skip(JobKind::Track);
        } else {
            scheduler.enqueue(JobKind::Track, priority, id);
        }
    }
    let mut plan =
        TrackPlan { pipeline: &pipeline, changed: selected.iter().map(|id| (*id, Vec::new())).collect() };
    let outcome = scheduler.run(&mut plan);
    pipeline.summarize(selected.len(), scheduler.counts());
    outcome.map(|()| plan.changed.into_values().flatten().collect())
}

/// Selects the elements to track. Without `cross_junctions`, each target adds only elements of its own
/// project.
fn select(graph: &Graph, track: &TrackOptions) -> Result<Vec<ElementId>> {
    let mut by_project = OrderedMap::<usize, Vec<ElementId>>::default();
    graph.targets.iter().for_each(|&id| by_project.entry(graph[id].project).or_default().push(id));
    let mut selected = OrderedMap::default();
    for (project, targets) in by_project {
        let reached = match track.selection {
            Some(scope) => graph.walk(&targets, scope),
            None => targets.into_iter().map(|id| graph.source_element(id)).collect(),
        };
        let allowed = reached.into_iter().filter(|id| track.cross_junctions || graph[*id].project == project);
        selected.extend(allowed.map(|id| (id, ())));
    }
    if !graph.projects[0].separate_refs
        && let Some(foreign) = selected.keys().find(|id| graph[**id].project != 0)
    {
        let name = &graph[*foreign].definition.full_name;
        return Err(Error::new(Domain::Stream, "Untrackable sources")
            .reason(Reason::UntrackableSources)
            .detail(format!("{name} is in another project, and this one has no file to keep its refs in."))
            .hint("Set 'ref-storage: project.refs' in project.conf."));
    }
    Ok(graph.without_excepted(selected.into_keys().collect()))
}

struct TrackPlan<'a> {
    pipeline: &'a Pipeline<'a>,
    changed: OrderedMap<ElementId, Vec<ChangedRef>>,
}

impl Plan<ElementId> for TrackPlan<'_> {
    fn job(&mut self, _: JobKind, id: ElementId) -> Result<Job> {
        Ok(jobs::track::job(&self.pipeline.graph, id))
    }

    fn succeeded(
        &mut self,
        _: &mut Scheduler<ElementId>,
        _: JobKind,
        id: ElementId,
        outcome: Outcome,
    ) -> Result<()> {
        if let Outcome::Tracked(changed) = outcome {
            self.changed.insert(id, changed);
        }
        Ok(())
    }
}
