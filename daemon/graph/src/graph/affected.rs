//! Finds the elements whose keys depend on some paths.

use std::path::PathBuf;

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

impl Graph {
    /// The elements whose strict keys a change to these absolute paths reaches, each after its dependencies.
    pub fn affected_by(&self, paths: &[PathBuf]) -> Vec<ElementId> {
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
        affected
    }
}
