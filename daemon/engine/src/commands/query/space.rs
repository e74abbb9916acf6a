//! The elements that a query looks through.

use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::{ElementId, Graph, Targets};

use super::Answer;
use crate::request::Request;

/// The targets of a graph, and their dependencies.
pub(super) struct SearchSpace {
    pub graph: Arc<Graph>,
    not_loaded: Vec<String>,
}

impl SearchSpace {
    pub fn of(graph: Arc<Graph>) -> Self {
        Self { graph, not_loaded: Vec::new() }
    }

    /// Loads `within`, or else all of the project that loads. `subjects` are loaded beside them.
    pub fn load(request: &Request, within: &[String], subjects: &[String]) -> Result<Self> {
        let targets = |patterns| Targets { patterns, except: subjects.to_vec(), ..Targets::default() };
        if !within.is_empty() {
            return request.load_targets(&targets(within.to_vec())).map(Self::of);
        }
        let bare = request.load_quietly(&targets(Vec::new()))?;
        let mut names = bare.all_element_names(&request.engine.files);
        // A load stops at its first fault, so the faulty elements are found by halving.
        let (mut pending, mut not_loaded) = (vec![&names[..]], Vec::new());
        while let Some(group) = pending.pop() {
            let Err(error) = request.load_quietly(&targets(group.to_vec())) else { continue };
            request.cancel.check()?;
            match group {
                [] => return Err(error),
                [name] => {
                    request.reporter.warn(&format!("Leaving out {name}: {error}"));
                    not_loaded.push(name.clone());
                }
                _ => {
                    let (first, second) = group.split_at(group.len() / 2);
                    pending.extend([second, first]);
                }
            }
        }
        names.retain(|name| !not_loaded.contains(name));
        Ok(Self { graph: request.load_targets(&targets(names))?, not_loaded })
    }

    /// They are loaded as exceptions, which resolves their names without making them targets.
    pub fn subjects(&self) -> &[ElementId] {
        &self.graph.excepted
    }

    pub fn answer(self, elements: Vec<ElementId>, edges: Vec<(ElementId, ElementId)>) -> Answer {
        Answer { graph: self.graph, elements, edges, not_loaded: self.not_loaded }
    }
}
