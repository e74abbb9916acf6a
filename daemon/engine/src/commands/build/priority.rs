//! Which builds start first, when it is known how long they take.

use bstd_graph::ElementId;

use crate::cache::history::LatestBuild;
use crate::request::Pipeline;

/// Orders the elements by longest remaining path. One that was never built here counts as the mean of the
/// others that need building. `None` if no duration is known.
pub(super) fn order_by_duration(pipeline: &Pipeline, roots: &[ElementId]) -> Option<Vec<ElementId>> {
    let (graph, store) = (&pipeline.graph, pipeline.request.store());
    let recorded = |id: ElementId| {
        let latest = pipeline.needs_build(id).then(|| LatestBuild::of(store, &graph[id].definition))??;
        u32::try_from(latest.duration?.as_millis()).ok().map(u64::from)
    };
    let millis: Vec<_> = graph.ids().map(recorded).collect();
    let known = millis.iter().flatten();
    let mean = known.clone().sum::<u64>().checked_div(known.count() as u64)?;
    let cost =
        |id: ElementId| if pipeline.needs_build(id) { millis[id.index()].unwrap_or(mean).max(1) } else { 0 };
    Some(graph.build_order(roots, cost))
}
