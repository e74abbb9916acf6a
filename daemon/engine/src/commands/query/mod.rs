//! `query` and `options`.

mod build_reads;
mod readers;
mod search_space;
mod unused;
mod variable;
mod walk;

pub use build_reads::MissingTrace;
pub use readers::{Readers, readers};
pub use unused::{UnusedDependencies, unused};
pub use variable::{VariableOrigin, variable};

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_format::{Mapping, Options};
use bstd_graph::{ElementId, Graph, Scope, Targets};
use bstd_store::{Glob, Tree};

use crate::request::{Pipeline, Request};
use search_space::SearchSpace;
use walk::{Walk, WalkDirection};

/// The elements that a query found, and the edges between them.
pub struct QueryResult {
    pub graph: Arc<Graph>,
    pub elements: Vec<ElementId>,
    /// Pairs of an element and one of its direct dependencies.
    pub edges: Vec<(ElementId, ElementId)>,
    /// The elements that were found and do not load. They come after `elements`.
    pub broken: Vec<Arc<str>>,
    pub not_loaded: Vec<String>,
}

/// The elements whose artifacts contain a path.
pub struct Providers {
    pub result: QueryResult,
    pub paths: Vec<(ElementId, String)>,
    pub not_cached: Vec<ElementId>,
}

/// `query deps`: what `elements` depend on.
pub fn deps(request: &Request, elements: &[String], scope: Scope, depth: Option<u32>) -> Result<QueryResult> {
    let space = SearchSpace::of(request.load(elements, &[])?);
    let walk = Walk::new(&space, &space.graph.targets, WalkDirection::Dependencies, scope, depth);
    Ok(space.into_result(request, walk.found(), walk.edges(), Vec::new()))
}

/// `query rdeps`: what depends on `elements`.
pub fn rdeps(
    request: &Request,
    elements: &[String],
    scope: Scope,
    depth: Option<u32>,
    within: &[String],
) -> Result<QueryResult> {
    let space = SearchSpace::load(request, within, &request.some_targets(elements)?)?;
    let walk = Walk::new(&space, &space.queried, WalkDirection::Dependents, scope, depth);
    Ok(space.into_result(request, walk.found(), walk.edges(), Vec::new()))
}

/// `query path`: a shortest chain of dependencies from one element to another.
pub fn path(request: &Request, from: &str, to: &str, scope: Scope) -> Result<QueryResult> {
    let space = SearchSpace::within(request, &[from.to_owned()], vec![to.to_owned()])?;
    let walk = Walk::new(&space, &space.graph.targets, WalkDirection::Dependencies, scope, None);
    let chain = space.queried.first().and_then(|end| walk.chain_to(*end)).ok_or_else(|| {
        let purpose = match scope {
            Scope::All => "",
            Scope::Build => " to build",
            Scope::Run => " at run time",
        };
        Error::new(Domain::Stream, format!("{from} does not need {to}{purpose}"))
            .reason(Reason::NoDependencyPath)
    })?;
    let edges = chain.windows(2).map(|pair| (pair[0], pair[1])).collect();
    Ok(space.into_result(request, chain, edges, Vec::new()))
}

/// `query affected`: the elements that a change to `files` would affect.
pub fn affected(request: &Request, files: &[PathBuf], within: &[String]) -> Result<QueryResult> {
    let space = SearchSpace::load(request, within, &[])?;
    let files: Vec<_> = files.iter().map(|file| request.absolute(file)).collect();
    for absent in files.iter().filter(|file| file.symlink_metadata().is_err()) {
        request.reporter.warn(&format!("{} does not exist: it counts as new or deleted", absent.display()));
    }
    let (elements, broken) = space.graph.affected_by(&files);
    let broken = broken.into_iter().map(|it| it.full_name.clone()).collect();
    let direct = |&id: &ElementId| space.graph[id].direct(Scope::All).map(move |dependency| (id, dependency));
    let is_listed = |id: ElementId| elements.binary_search_by_key(&id.index(), |it| it.index()).is_ok();
    let edges = walk::distinct(elements.iter().flat_map(direct).filter(|(_, to)| is_listed(*to)).collect());
    Ok(space.into_result(request, elements, edges, broken))
}

/// `query provides`: the cached elements that have a file matching `pattern`.
pub fn provides(request: &Request, pattern: &str, within: &[String]) -> Result<Providers> {
    let space = SearchSpace::load(request, within, &[])?;
    let mut pipeline = Pipeline::new(request, space.graph.clone())?;
    pipeline.query(&space.graph.targets)?;
    let (mut elements, mut paths, mut not_cached) = (Vec::new(), Vec::new(), Vec::new());
    for id in space.graph.ids().filter(|id| space.graph[*id].definition.traits.has_files) {
        request.cancel.check()?;
        let Some(artifact) = pipeline.artifact(id).filter(|artifact| artifact.success) else {
            not_cached.push(id);
            continue;
        };
        let found = matching(&request.cache.tree(artifact.files)?, pattern.trim_matches('/'));
        elements.extend((!found.is_empty()).then_some(id));
        paths.extend(found.into_iter().map(|path| (id, format!("/{path}"))));
    }
    if !not_cached.is_empty() {
        request
            .reporter
            .warn(&format!("Elements that are not cached, and were not searched: {}", not_cached.len()));
    }
    Ok(Providers { result: space.into_result(request, elements, Vec::new(), Vec::new()), paths, not_cached })
}

fn matching(files: &Tree, pattern: &str) -> Vec<String> {
    if files.lookup(pattern, false).is_ok() {
        return vec![pattern.to_owned()];
    }
    if !Targets::is_glob(pattern) {
        return Vec::new();
    }
    let glob = Glob::rooted(pattern);
    files.paths().into_iter().filter(|path| glob.matches(path)).collect()
}

/// `options`: the top-level project's options, and the presets by name.
pub fn options(request: &Request) -> Result<(Arc<Options>, Mapping)> {
    let graph = request.load_quietly(&Targets::default())?;
    Ok((graph.projects[0].declared_options.clone(), request.settings.presets.clone()))
}
