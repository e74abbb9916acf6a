//! Finds the elements whose keys depend on some paths.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::Error;
use bstd_files::{ChangedPath, InputPaths};

use crate::{ElementId, Graph};

/// The files that decide one element's key, apart from those of its dependencies.
#[derive(Clone, Default)]
pub(crate) struct ElementInputPaths {
    /// The files that its own part of its key comes from, and the links that lead to its build dependencies.
    pub own: InputPaths,
    /// The links that decide which elements it needs at run time.
    pub runtime_links: InputPaths,
}

/// An element that does not load, because of a fault of its own or of a dependency's.
pub struct BrokenElement {
    pub full_name: Arc<str>,
    pub error: Error,
    /// The files that it was read from as far as that went, including those that were not found.
    pub(crate) input_paths: InputPaths,
    /// Its direct dependencies that load.
    pub(crate) dependencies: Vec<ElementId>,
    /// The positions in [`Graph::broken`] of its direct dependents.
    pub(crate) dependents: Vec<usize>,
}

impl Graph {
    /// The elements whose strict keys a change to these absolute paths reaches, each after its dependencies,
    /// and the broken elements that it reaches.
    pub fn affected_by(&self, paths: &[PathBuf]) -> (Vec<ElementId>, Vec<&BrokenElement>) {
        let changes: Vec<_> = paths.iter().map(|path| ChangedPath::new(path)).collect();
        // Whether staging an element, with what it needs at run time, brings in a changed key.
        let mut spreads = Vec::with_capacity(self.len());
        let mut affected = Vec::new();
        for (id, input_paths) in self.ids().zip(&self.input_paths) {
            let any_spreads = |ids: &[ElementId]| ids.iter().any(|id| spreads[id.index()]);
            let changed = any_spreads(&self[id].build) || input_paths.own.is_affected_by(&changes);
            let spread = changed
                || any_spreads(&self[id].runtime)
                || input_paths.runtime_links.is_affected_by(&changes);
            spreads.push(spread);
            affected.extend(changed.then_some(id));
        }
        (affected, self.broken_affected_by(&changes, &spreads))
    }

    /// The change may be what broke an element, and that breaks dependents of every type.
    fn broken_affected_by(&self, changes: &[ChangedPath], spreads: &[bool]) -> Vec<&BrokenElement> {
        let is_reached = |it: &BrokenElement| {
            it.dependencies.iter().any(|id| spreads[id.index()]) || it.input_paths.is_affected_by(changes)
        };
        let mut pending: Vec<_> = (0..self.broken.len()).filter(|it| is_reached(&self.broken[*it])).collect();
        let mut reached = vec![false; self.broken.len()];
        while let Some(position) = pending.pop() {
            if !std::mem::replace(&mut reached[position], true) {
                pending.extend(&self.broken[position].dependents);
            }
        }
        self.broken.iter().zip(reached).filter_map(|(element, reached)| reached.then_some(element)).collect()
    }
}
