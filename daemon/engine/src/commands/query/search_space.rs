//! The elements that a query looks through.

use std::sync::Arc;

use bstd_base::{Domain, Error, Result};
use bstd_graph::{BrokenElement, ElementId, Graph, Targets};
use rustc_hash::FxHashSet;

use super::QueryResult;
use crate::request::Request;

/// The targets of a graph, and their dependencies.
pub(super) struct SearchSpace {
    pub graph: Arc<Graph>,
    /// The elements that the query is about.
    pub queried: Vec<ElementId>,
}

impl SearchSpace {
    pub fn of(graph: Arc<Graph>) -> Self {
        Self { queried: graph.excepted.clone(), graph }
    }

    /// Loads `within`, or if that is empty every element that loads, and finds `queried` there.
    pub fn load(request: &Request, within: &[String], queried: &[String]) -> Result<Self> {
        if within.is_empty() {
            return Self::whole_project(request, queried);
        }
        Self::within(request, within, full_names(request, queried)?)
    }

    /// Loads `within`, and `queried` as `--except` names, so that they are not targets.
    pub fn within(request: &Request, within: &[String], queried: Vec<String>) -> Result<Self> {
        request
            .load_targets(&Targets { patterns: within.to_vec(), except: queried, ..Targets::default() })
            .map(Self::of)
    }

    /// The graph does not depend on `queried`, so that all queries share it.
    fn whole_project(request: &Request, queried: &[String]) -> Result<Self> {
        let patterns = request.load_quietly(&Targets::default())?.all_element_names(&request.engine.files);
        let graph = request.load_targets(&Targets { patterns, skip_broken: true, ..Targets::default() })?;
        let find = |name: &String| graph.ids().find(|id| *graph[*id].definition.full_name == **name);
        let queried = match queried.iter().map(find).collect() {
            Some(found) => found,
            None => full_names(request, queried)?.iter().filter_map(find).collect(),
        };
        Ok(Self { graph, queried })
    }

    /// The result of a query. It warns of each broken element that is in `broken` or in the top-level project.
    pub fn into_result(
        self,
        request: &Request,
        elements: Vec<ElementId>,
        edges: Vec<(ElementId, ElementId)>,
        broken: Vec<Arc<str>>,
    ) -> QueryResult {
        let (listed, mut not_loaded) = (broken.iter().collect::<FxHashSet<_>>(), Vec::new());
        for BrokenElement { full_name, error, .. } in &self.graph.broken {
            if listed.contains(full_name) {
                request.reporter.warn(&format!("{full_name} does not load: {error}"));
            } else if full_name.contains(':') {
                continue;
            } else {
                request.reporter.warn(&format!("Leaving out {full_name}: {error}"));
            }
            not_loaded.push(full_name.to_string());
        }
        not_loaded.sort_unstable();
        QueryResult { graph: self.graph, elements, edges, broken, not_loaded }
    }
}

/// The elements that names and globs stand for, after links. Fails if one does not load.
fn full_names(request: &Request, patterns: &[String]) -> Result<Vec<String>> {
    if patterns.is_empty() {
        return Ok(Vec::new());
    }
    let graph = request.load_quietly(&Targets { patterns: patterns.to_vec(), ..Targets::default() })?;
    if graph.targets.is_empty() {
        return Err(Error::new(Domain::App, "Name an element, or a glob that matches one"));
    }
    Ok(graph.targets.iter().map(|id| graph[*id].definition.full_name.to_string()).collect())
}
