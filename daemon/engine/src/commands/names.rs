//! `names`: shell completion. A name is completed as far as its next slash.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Result};
use bstd_graph::{Definition, JunctionFetcher, Targets, config};
use bstd_store::RefNamespace;

use crate::request::Request;

/// Completes an element name. It lists folders and loads no element, so it is quick and survives project
/// errors.
pub fn elements(request: &Request, prefix: &str) -> Result<BTreeSet<String>> {
    let (project, path) = match prefix.rsplit_once(':') {
        Some((junction, path)) => (subproject(request, junction)?, path),
        None => (Some(request.project()?.directory.clone()), prefix),
    };
    let Some(project) = project else { return Ok(BTreeSet::new()) };
    let conf = config::read(&project.join("project.conf"))?;
    let (folder, start) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
    let folder = project.join(conf.str("element-path").unwrap_or(".")).join(folder);
    let name = |entry: std::fs::DirEntry| {
        let name = entry.file_name().into_string().ok().filter(|name| !name.starts_with('.'))?;
        let completed = format!("{prefix}{}", name.strip_prefix(start)?);
        if entry.path().is_dir() {
            Some(completed + "/")
        } else {
            name.ends_with(".bst").then_some(completed)
        }
    };
    Ok(folder.read_dir().into_iter().flatten().flatten().filter_map(name).collect())
}

/// Completes an artifact name from the refs in the cache.
pub fn artifacts(request: &Request, prefix: &str) -> Result<BTreeSet<String>> {
    let names = request.store().artifact_names(RefNamespace::Clean)?.into_iter().map(|name| name.to_string());
    let next_part =
        |name: String| Some(format!("{prefix}{}", name.strip_prefix(prefix)?.split_inclusive('/').next()?));
    Ok(names.filter_map(next_part).collect())
}

/// The folder of the project behind `junction`, if the default targets cross that junction.
fn subproject(request: &Request, junction: &str) -> Result<Option<PathBuf>> {
    let (engine, settings) = (&request.engine, request.load_settings()?);
    let targets = Targets { or_defaults: true, ..Targets::default() };
    let graph = engine.project(&settings)?.loads.load(
        &engine.files,
        &settings,
        &targets,
        &request.python,
        &StagedJunctionsOnly,
    )?;
    let project = graph.projects.iter().find(|it| it.junction.as_deref() == Some(junction));
    Ok(project.map(|project| project.directory.clone()))
}

struct StagedJunctionsOnly;

impl JunctionFetcher for StagedJunctionsOnly {
    fn check_out(&self, junction: &Arc<Definition>, _: Key, _: &Path) -> Result<()> {
        Err(Error::new(Domain::Load, format!("{} has not been fetched", junction.full_name)))
    }
}
