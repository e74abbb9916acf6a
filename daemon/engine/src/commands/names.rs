//! `names`: shell completion. A name is completed as far as its next slash.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Result};
use bstd_graph::{Definition, JunctionFetcher, config};
use bstd_store::RefNamespace;

use crate::request::Request;

/// Completes an element name. It lists folders and loads only the junctions in `prefix`, so it is quick and
/// survives errors elsewhere.
pub fn elements(request: &Request, prefix: &str) -> Result<BTreeSet<String>> {
    let (elements, path) = match prefix.rsplit_once(':') {
        Some((junction, path)) => (folder_behind(request, junction)?, path),
        None => {
            let project = &request.project()?.directory;
            let conf = config::read(&project.join("project.conf"))?;
            (project.join(conf.str("element-path").unwrap_or(".")), prefix)
        }
    };
    let (folder, start) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
    let folder = elements.join(folder);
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

/// The element folder of the project behind `junction`.
fn folder_behind(request: &Request, junction: &str) -> Result<PathBuf> {
    let (engine, settings) = (&request.engine, request.load_settings()?);
    let project = engine.project(&settings)?;
    project.loads.element_folder(&engine.files, &settings, junction, &request.python, &StagedJunctionsOnly)
}

struct StagedJunctionsOnly;

impl JunctionFetcher for StagedJunctionsOnly {
    fn check_out(&self, junction: &Arc<Definition>, _: Key, _: &Path) -> Result<()> {
        Err(Error::new(Domain::Load, format!("{} has not been fetched", junction.full_name)))
    }
}
