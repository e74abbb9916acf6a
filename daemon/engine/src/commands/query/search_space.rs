//! The elements that a query looks through.

use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::{ElementId, Graph, Targets};

use super::QueryResult;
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

    /// Loads `within`, or if that is empty every element that loads. Also loads `queried`.
    pub fn load(request: &Request, within: &[String], queried: &[String]) -> Result<Self> {
        let targets = |patterns| Targets { patterns, except: queried.to_vec(), ..Targets::default() };
        if !within.is_empty() {
            return request.load_targets(&targets(within.to_vec())).map(Self::of);
        }
        let project_only = request.load_quietly(&targets(Vec::new()))?;
        let mut names = project_only.all_element_names(&request.engine.files);
        // A load stops at its first error, so the broken elements are found by bisection.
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

    /// The elements that the query is about. They are loaded as `--except` names, so they are not targets.
    pub fn queried(&self) -> &[ElementId] {
        &self.graph.excepted
    }

    pub fn into_result(self, elements: Vec<ElementId>, edges: Vec<(ElementId, ElementId)>) -> QueryResult {
        QueryResult { graph: self.graph, elements, edges, not_loaded: self.not_loaded }
    }
}
