//! The chain of jobs that decided how long a build took.

use std::sync::Arc;
use std::time::Duration;

use bstd_graph::{ElementId, Graph};
use rustc_hash::FxHashMap;

use crate::event::JobKind;

struct ChainLink {
    kind: JobKind,
    element: ElementId,
    duration: Duration,
    /// With that of the links before it.
    total: Duration,
    before: Option<usize>,
}

#[derive(Default)]
pub(in crate::commands) struct CriticalPath {
    /// The job that ended last is last.
    links: Vec<ChainLink>,
    /// The longest chain that each element has waited for.
    awaited: FxHashMap<ElementId, usize>,
}

impl CriticalPath {
    pub fn job_ended(&mut self, kind: JobKind, element: ElementId, duration: Duration) {
        let before = self.awaited.get(&element).copied();
        let total = duration + before.map_or(Duration::ZERO, |link| self.links[link].total);
        self.links.push(ChainLink { kind, element, duration, total, before });
    }

    /// The element had to wait for the job that has just ended.
    pub fn waited(&mut self, element: ElementId) {
        let Some(last) = self.links.len().checked_sub(1) else { return };
        let awaited = self.awaited.entry(element).or_insert(last);
        if self.links[*awaited].total < self.links[last].total {
            *awaited = last;
        }
    }

    pub fn longest(&self, graph: &Graph) -> Vec<(JobKind, Arc<str>, Duration)> {
        let end = self.links.iter().max_by_key(|link| link.total);
        let links: Vec<_> =
            std::iter::successors(end, |link| link.before.map(|it| &self.links[it])).collect();
        links
            .iter()
            .rev()
            .map(|it| (it.kind, graph[it.element].definition.full_name.clone(), it.duration))
            .collect()
    }
}
