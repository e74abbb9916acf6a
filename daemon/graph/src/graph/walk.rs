//! Walks dependencies in staging order.

use super::Element;
use crate::ElementId;
use crate::scope::Scope;

/// Walks depth first. One can be reused, so that a walk costs only what it visits.
#[derive(Default)]
pub(crate) struct Walker {
    seen_in: Vec<u32>,
    generation: u32,
    /// Elements to enter, or with `true` to leave.
    stack: Vec<(ElementId, bool)>,
}

impl Walker {
    pub fn walk(
        &mut self,
        elements: &[Element],
        roots: &[ElementId],
        scope: Scope,
        mut visit: impl FnMut(ElementId),
    ) {
        self.seen_in.resize(elements.len(), 0);
        self.generation += 1;
        for &root in roots.iter().rev() {
            match scope {
                Scope::Build => {
                    self.stack.extend(elements[root.index()].build.iter().rev().map(|id| (*id, false)))
                }
                Scope::All | Scope::Run => self.stack.push((root, false)),
            }
        }
        let onward = if scope == Scope::All { Scope::All } else { Scope::Run };
        while let Some((id, leaving)) = self.stack.pop() {
            if leaving {
                visit(id);
            } else if std::mem::replace(&mut self.seen_in[id.index()], self.generation) != self.generation {
                self.stack.push((id, true));
                let unseen = elements[id.index()]
                    .direct(onward)
                    .rev()
                    .filter(|it| self.seen_in[it.index()] != self.generation);
                self.stack.extend(unseen.map(|dependency| (dependency, false)));
            }
        }
    }
}
