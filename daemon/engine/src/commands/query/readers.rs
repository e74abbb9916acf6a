//! `query readers`.

use std::path::Path;

use bstd_base::{Domain, Error, Result};
use bstd_executor::{SeenPath, Usage};
use bstd_graph::ElementId;

use super::QueryResult;
use super::build_reads::{BuildReads, MissingTrace};
use super::search_space::SearchSpace;
use crate::cache::build_reports::FileOrigin;
use crate::cache::staged_files::{LoadedTrees, StagedFiles};
use crate::request::{Pipeline, Request};

const MAX_NAMES_IN_WARNING: usize = 5;

/// The elements whose builds read a path.
pub struct Readers {
    pub result: QueryResult,
    /// Those whose commands only looked it up or listed it.
    pub looked_up: Vec<ElementId>,
    /// Those for which only integration commands read it.
    pub integrated: Vec<ElementId>,
    pub untraced: Vec<(ElementId, MissingTrace)>,
}

/// Finds the builds that read `path`, or anything below it.
pub fn readers(request: &Request, path: &str, within: &[String]) -> Result<Readers> {
    if !path.starts_with('/') {
        let error = Error::new(Domain::App, format!("'{path}' is not an absolute path"));
        return Err(
            error.hint("Give the path that builds see in their sandbox, such as /usr/include/zlib.h.")
        );
    }
    let space = SearchSpace::load(request, within, &[])?;
    let mut pipeline = Pipeline::new(request, space.graph.clone())?;
    pipeline.query(&space.graph.targets)?;
    let (mut elements, mut looked_up, mut integrated) = (Vec::new(), Vec::new(), Vec::new());
    let (mut untraced, mut trees) = (Vec::new(), LoadedTrees::new());
    for id in space.graph.ids() {
        request.cancel.check()?;
        let reads = match BuildReads::of(&pipeline, id) {
            Ok(reads) => reads,
            Err(MissingTrace::NoCommands) => continue,
            Err(missing) => {
                untraced.push((id, missing));
                continue;
            }
        };
        let layers = reads.report.as_ref().map_or(&[][..], |report| &report.layers);
        let files = StagedFiles::load(request.store(), layers, &mut trees);
        let paths = files.resolve(path);
        let usage = greatest_usage(&reads.by_commands, &paths);
        if usage >= Some(Usage::Read) {
            elements.push(id);
        } else if files.expired().any(|layer| layer.origin != FileOrigin::OwnSources) {
            // The path may lead through a symlink among those files.
            untraced.push((id, MissingTrace::Expired));
        } else if greatest_usage(&reads.by_integration, &paths) >= Some(Usage::Read) {
            integrated.push(id);
        } else if usage > Some(Usage::Entered) {
            looked_up.push(id);
        }
    }
    let names = |ids: &[ElementId]| {
        let shown = ids.iter().take(MAX_NAMES_IN_WARNING).map(|id| &*space.graph[*id].definition.full_name);
        let more = ids.len().saturating_sub(MAX_NAMES_IN_WARNING);
        shown.collect::<Vec<_>>().join(", ")
            + &if more > 0 { format!(" and {more} more") } else { String::new() }
    };
    let untraced_ids = |is_outdated: bool| -> Vec<_> {
        untraced.iter().filter(|it| (it.1 == MissingTrace::Outdated) == is_outdated).map(|it| it.0).collect()
    };
    for (ids, what) in
        [(untraced_ids(false), "no trace"), (untraced_ids(true), "only the trace of an older build")]
    {
        if !ids.is_empty() {
            request
                .reporter
                .warn(&format!("Elements that have {what}, and were not searched: {}", names(&ids)));
        }
    }
    for (ids, what) in
        [(&integrated, "Read only by integration commands for"), (&looked_up, "Only looked up by")]
    {
        if !ids.is_empty() {
            request.reporter.info(&format!("{what}: {}", names(ids)));
        }
    }
    let result = space.into_result(request, elements, Vec::new(), Vec::new());
    Ok(Readers { result, looked_up, integrated, untraced })
}

/// The most that a command did with any of `paths`, or with anything below one.
fn greatest_usage(seen: &[SeenPath], paths: &[String]) -> Option<Usage> {
    let concerns = |seen: &&SeenPath| {
        paths.iter().any(|path| {
            Path::new(&seen.path).starts_with(path)
                || (seen.usage == Usage::MovedWhole && Path::new(path).starts_with(&seen.path))
        })
    };
    seen.iter().filter(concerns).map(|seen| seen.usage).max()
}
