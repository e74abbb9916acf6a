//! Walking dependencies breadth first, in either direction.

use std::collections::VecDeque;

use bstd_graph::{ElementId, Scope};

use super::search_space::SearchSpace;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum WalkDirection {
    Dependencies,
    Dependents,
}

/// An element, and whether the path to it satisfies the scope. [`Scope::Build`] needs one build edge on the
/// path.
type Visit = (ElementId, bool);

pub(super) struct Walk {
    /// The visit that first led to each [`Visit`], indexed by its two parts.
    came_from: Vec<[Option<Visit>; 2]>,
    roots: Vec<Visit>,
    edges: Vec<(ElementId, ElementId)>,
}

impl Walk {
    pub fn new(
        space: &SearchSpace,
        roots: &[ElementId],
        direction: WalkDirection,
        scope: Scope,
        depth: Option<u32>,
    ) -> Self {
        let steps = steps(space, direction);
        let roots: Vec<_> = roots.iter().map(|id| (*id, scope != Scope::Build)).collect();
        let mut pending: VecDeque<_> = roots.iter().map(|root| (*root, 0)).collect();
        let mut walk = Self { came_from: vec![[None; 2]; steps.len()], roots, edges: Vec::new() };
        while let Some((visit @ (id, complete), distance)) = pending.pop_front() {
            if depth.is_some_and(|depth| distance >= depth) {
                continue;
            }
            for &(next, is_build) in &steps[id.index()] {
                // From the dependent's side, a build scope is one build edge followed by runtime edges.
                let allowed = match (scope, direction) {
                    (Scope::All, _) => true,
                    (Scope::Run, _) => !is_build,
                    (Scope::Build, WalkDirection::Dependencies) => is_build != complete,
                    (Scope::Build, WalkDirection::Dependents) => !complete,
                };
                if !allowed {
                    continue;
                }
                walk.edges.push(if direction == WalkDirection::Dependencies {
                    (id, next)
                } else {
                    (next, id)
                });
                let complete = complete || is_build;
                let slot = &mut walk.came_from[next.index()][usize::from(complete)];
                if slot.is_none() {
                    *slot = Some(visit);
                    pending.push_back(((next, complete), distance + 1));
                }
            }
        }
        walk
    }

    fn previous(&self, (id, complete): Visit) -> Option<Visit> {
        self.came_from[id.index()][usize::from(complete)]
    }

    /// The elements that were reached, each after its dependencies.
    pub fn found(&self) -> Vec<ElementId> {
        (0..self.came_from.len() as u32)
            .map(ElementId)
            .filter(|id| self.previous((*id, true)).is_some())
            .collect()
    }

    pub fn edges(self) -> Vec<(ElementId, ElementId)> {
        distinct(self.edges)
    }

    /// A shortest path from a root to `end`.
    pub fn chain_to(&self, end: ElementId) -> Option<Vec<ElementId>> {
        let mut chain = vec![end];
        let mut visit = (end, true);
        while !self.roots.contains(&visit) {
            visit = self.previous(visit)?;
            chain.push(visit.0);
        }
        chain.reverse();
        Some(chain)
    }
}

/// The neighbors of each element, each with whether the edge is a build dependency.
fn steps(space: &SearchSpace, direction: WalkDirection) -> Vec<Vec<(ElementId, bool)>> {
    let graph = &space.graph;
    let mut steps = vec![Vec::new(); graph.len()];
    for id in graph.walk(&graph.targets, Scope::All) {
        for (dependencies, is_build) in [(&graph[id].build, true), (&graph[id].runtime, false)] {
            for &dependency in dependencies {
                let (from, to) = if direction == WalkDirection::Dependencies {
                    (id, dependency)
                } else {
                    (dependency, id)
                };
                steps[from.index()].push((to, is_build));
            }
        }
    }
    steps
}

pub(super) fn distinct(mut edges: Vec<(ElementId, ElementId)>) -> Vec<(ElementId, ElementId)> {
    edges.sort_unstable_by_key(|(from, to)| (from.index(), to.index()));
    edges.dedup();
    edges
}
