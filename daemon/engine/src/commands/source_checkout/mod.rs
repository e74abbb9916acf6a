//! `source checkout`.

mod scripts;

use bstd_base::{Domain, Error, Result};
use bstd_graph::{Definition, ElementId};
use bstd_store::{Entry, Tree};

use super::output::{Destination, Output, TarNames};
use crate::jobs::sources;
use crate::request::{Pipeline, Request, Selection};
use scripts::BuildScripts;

pub struct SourceCheckoutOptions {
    pub target: Option<String>,
    pub selection: Selection,
    pub except: Vec<String>,
    pub destination: Destination,
    /// Overwrite existing files at the destination.
    pub force: bool,
    pub build_scripts: bool,
}

/// Fetches the selected elements' sources, and writes them to a folder or a tarball.
pub fn checkout(request: &Request, checkout: SourceCheckoutOptions) -> Result<()> {
    let target = [request.one_target(checkout.target.as_deref())?];
    let output = Output::new(request, checkout.destination, "source-checkout", checkout.force)?;
    let (pipeline, selected) = request.retry_if_sources_change(|| {
        let pipeline = Pipeline::new(request, request.load(&target, &checkout.except)?)?;
        let selected = pipeline.select(checkout.selection);
        pipeline.capture_local_sources(&selected)?;
        Ok((pipeline, selected))
    })?;
    pipeline.fetch(&selected)?;
    collect_sources(&pipeline, &selected, checkout.build_scripts)
        .and_then(|tree| output.write(request, &tree, TarNames::Bare, &request.reporter))
        .map_err(|error| error.in_domain(Domain::Stream))
}

fn collect_sources(pipeline: &Pipeline, selected: &[ElementId], with_scripts: bool) -> Result<Tree> {
    let request = pipeline.request;
    let (mut tree, mut scripts) = (Tree::default(), BuildScripts::default());
    for id in selected {
        request.cancel.check()?;
        let element = &pipeline.graph[*id].definition;
        let folder = folder(element);
        if !element.sources.is_empty() {
            if tree.get(&folder).is_some() {
                let message =
                    format!("The sources of {} and another element both go to '{folder}'", element.full_name);
                return Err(Error::new(Domain::Stream, message).hint("Leave one out, with --except."));
            }
            tree.insert(&folder, Entry::Directory(sources::staged(request.store(), element)?))?;
        }
        if with_scripts {
            scripts.add(&request.source_job(), &pipeline.graph, *id, &folder)?;
        }
    }
    if with_scripts {
        scripts.insert_into(request.store(), &mut tree)?;
    }
    Ok(tree)
}

/// The folder for an element's sources: one level for each junction that leads to it, and one for itself.
fn folder(element: &Definition) -> String {
    let level = |name: &str| name.strip_suffix(".bst").unwrap_or(name).replace('/', "-");
    element.full_name.split(':').map(level).collect::<Vec<_>>().join("/")
}
