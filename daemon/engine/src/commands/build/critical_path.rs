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
    /// The duration of the chain up to and including this job.
    total: Duration,
    before: Option<usize>,
}

/// Records which job waited for which, to find the longest chain.
#[derive(Default)]
pub(in crate::commands) struct CriticalPath {
    /// The jobs that have ended, in that order.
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

    /// Records that `element` waited for the job that ended last.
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
