//! Gets an element's sources into the cache. The fetch, track and build jobs all use this.
//!
//! The cache holds each standalone source under its own key, and the combined tree of an element's sources
//! under another.
//!
//! - [`cached`] and [`staged`] read the combined tree.
//! - [`combined`] makes it: it stages each source in order, and fetches those that are missing.
//! - [`Upstreams`] decides how one source is fetched or tracked: by its plugin, through a Remote Asset
//!   server, or both in turn.
//! - [`asset_client`] talks to that server, under the names that [`asset_names`] gives.
//!
//! Invariants:
//! - A local source is stored before any build starts ([`capture_local`]), and never goes to a Remote Asset
//!   server.
//! - A file from a Remote Asset server is used only if it matches the source's ref.

mod asset_client;
mod asset_names;
mod upstream;

pub(crate) use upstream::Upstreams;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_graph::{Definition, ElementSource};
use bstd_plugins::SourceJob;
use bstd_store::{Digest, Store, Tree, TreeError};

/// The combined sources, if the cache has them.
pub(crate) fn cached(store: &Store, element: &Definition) -> Result<Option<Digest>> {
    match element.sources_key {
        _ if element.sources.is_empty() => Ok(Some(Tree::default().digest())),
        Some(key) => Ok(store.element_sources(&key.to_string())?),
        None => Ok(None),
    }
}

/// The combined sources, which must have been fetched.
pub(crate) fn staged(store: &Store, element: &Definition) -> Result<Tree> {
    if element.sources.is_empty() {
        return Ok(Tree::default());
    }
    let lost = || {
        Error::new(Domain::Source, format!("The sources of {} are no longer in the cache", element.full_name))
    };
    let digest = cached(store, element)?.ok_or_else(lost)?;
    store.touch_tree(&digest);
    Ok(store.load_tree(&digest)?)
}

/// Stores the files of the element's local sources, so that later edits cannot reach its build.
pub(crate) fn capture_local(job: &SourceJob, element: &Definition) -> Result<()> {
    element
        .sources
        .iter()
        .filter(|source| source.plugin.local_path().is_some())
        .try_for_each(|source| standalone_files(&Upstreams::native(job), source).map(drop))
}

/// Fetches and stages `sources` in order, each once.
pub(crate) fn combined(upstreams: &Upstreams, sources: &[ElementSource]) -> Result<Tree> {
    sources.iter().try_fold(Tree::default(), |tree, source| with_source(upstreams, tree, source))
}

pub(crate) fn with_source(upstreams: &Upstreams, mut tree: Tree, source: &ElementSource) -> Result<Tree> {
    let job = upstreams.job;
    job.cancel.check()?;
    let staging_error = |cause| staging_error(source, cause);
    let before = folder_of(&mut tree, source)?;
    let traits = source.plugin.traits();
    let after = if traits.is_independent() {
        let mut after = before;
        after.import(&standalone_files(upstreams, source)?, None).map_err(staging_error)?;
        after
    } else {
        if !source.plugin.is_cached(job)? {
            upstreams.of(source).download(Some(&before).filter(|_| traits.previous_to_fetch))?;
        }
        source.plugin.stage(job, before)?
    };
    tree.edit(&source.directory, false, |folder| Ok(std::mem::replace(folder, after)))
        .map_err(staging_error)?;
    Ok(tree)
}

/// The folder of `tree` that `source` is staged in, which is made if it is missing.
pub(crate) fn folder_of(tree: &mut Tree, source: &ElementSource) -> Result<Tree> {
    tree.edit(&source.directory, true, |folder| Ok(folder.clone()))
        .map_err(|cause| staging_error(source, cause))
}

fn staging_error(source: &ElementSource, cause: TreeError) -> Error {
    Error::new(
        Domain::Element,
        format!("Could not stage the {} source at {}: {cause}", source.kind, source.at),
    )
    .reason(Reason::StageSourcesFail)
    .pointing_at(&source.at)
}

/// The files of a source that depends on no earlier one. They are cached under the source's own key.
fn standalone_files(upstreams: &Upstreams, source: &ElementSource) -> Result<Tree> {
    let job = upstreams.job;
    let key = source
        .key
        .ok_or_else(|| Error::new(Domain::Source, "The source has no ref").at(&source.at))?
        .to_string();
    if let Some(digest) = job.store.source(&source.kind, &key)? {
        return Ok(job.store.load_tree(&digest)?);
    }
    let tree = upstreams.of(source).files()?;
    job.store.put_source(&source.kind, &key, &tree)?;
    Ok(tree)
}
