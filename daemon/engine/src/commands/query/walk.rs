//! Walking dependencies breadth first, in either direction.

use std::collections::VecDeque;

use bstd_graph::{ElementId, Scope};

use super::field::Field;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    /// To dependencies.
    Down,
    /// To dependents.
    Up,
}

/// An element, and whether the way to it has all that the scope demands: for [`Scope::Build`], its one
/// build dependency.
type Stop = (ElementId, bool);

pub(super) struct Walk {
    /// By element and then as in [`Stop`]: the stop that first led there.
    came_from: Vec<[Option<Stop>; 2]>,
    roots: Vec<Stop>,
    edges: Vec<(ElementId, ElementId)>,
}

impl Walk {
    pub fn new(
        field: &Field,
        roots: &[ElementId],
        direction: Direction,
        scope: Scope,
        depth: Option<u32>,
    ) -> Self {
        let steps = steps(field, direction);
        let roots: Vec<_> = roots.iter().map(|id| (*id, scope != Scope::Build)).collect();
        let mut pending: VecDeque<_> = roots.iter().map(|root| (*root, 0)).collect();
        let mut walk = Self { came_from: vec![[None; 2]; steps.len()], roots, edges: Vec::new() };
        while let Some((stop @ (id, complete), distance)) = pending.pop_front() {
            if depth.is_some_and(|depth| distance >= depth) {
                continue;
            }
            for &(next, is_build) in &steps[id.index()] {
                // Seen from above, a build scope is one build dependency and then runtime ones.
                let allowed = match (scope, direction) {
                    (Scope::All, _) => true,
                    (Scope::Run, _) => !is_build,
                    (Scope::Build, Direction::Down) => is_build != complete,
                    (Scope::Build, Direction::Up) => !complete,
                };
                if !allowed {
                    continue;
                }
                walk.edges.push(if direction == Direction::Down { (id, next) } else { (next, id) });
                let complete = complete || is_build;
                let slot = &mut walk.came_from[next.index()][usize::from(complete)];
                if slot.is_none() {
                    *slot = Some(stop);
                    pending.push_back(((next, complete), distance + 1));
                }
            }
        }
        walk
    }

    fn previous(&self, (id, complete): Stop) -> Option<Stop> {
        self.came_from[id.index()][usize::from(complete)]
    }

    /// Each after its dependencies.
    pub fn found(&self) -> Vec<ElementId> {
        (0..self.came_from.len() as u32)
            .map(ElementId)
            .filter(|id| self.previous((*id, true)).is_some())
            .collect()
    }

    pub fn edges(self) -> Vec<(ElementId, ElementId)> {
        distinct(self.edges)
    }

    /// A shortest way from a root.
    pub fn chain_to(&self, end: ElementId) -> Option<Vec<ElementId>> {
        let mut chain = vec![end];
        let mut stop = (end, true);
        while !self.roots.contains(&stop) {
            stop = self.previous(stop)?;
            chain.push(stop.0);
        }
        chain.reverse();
        Some(chain)
    }
}

/// By element: its neighbors, each with whether the dependency is one for building.
fn steps(field: &Field, direction: Direction) -> Vec<Vec<(ElementId, bool)>> {
    let graph = &field.graph;
    let mut steps = vec![Vec::new(); graph.len()];
    for id in graph.walk(&graph.targets, Scope::All) {
        for (dependencies, is_build) in [(&graph[id].build, true), (&graph[id].runtime, false)] {
            for &dependency in dependencies {
                let (from, to) =
                    if direction == Direction::Down { (id, dependency) } else { (dependency, id) };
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
