//! Getting an element's sources into the cache, one by one and then combined.

use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Reason, Result, Subject};
use bstd_graph::{Definition, ElementSource};
use bstd_plugins::SourceJob;
use bstd_store::{Digest, Store, Tree, TreeError};

use crate::assets::Upstreams;
use crate::jobs::{Job, JobContext, Outcome, log_folder};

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
        .try_for_each(|source| alone(&Upstreams::native(job), source).map(drop))
}

pub(crate) fn fetch_job(element: &Arc<Definition>, key: Option<Key>) -> Job {
    let definition = element.clone();
    Job {
        log_folder: log_folder(element),
        subject: Subject { name: element.full_name.clone(), key },
        shared_as: element.sources_key.map(|key| key.to_string()),
        work: Arc::new(move |context| {
            let key =
                definition.sources_key.ok_or_else(|| Error::new(Domain::Source, "A source has no ref"))?;
            let job = context.source_job();
            let files = combined(&Upstreams::of_job(context, &job), &definition.sources)?;
            job.store.put_element_sources(&key.to_string(), &files)?;
            Ok(Outcome::Done)
        }),
    }
}

/// Gets what the sources themselves download, which a workspace needs although their files are cached.
pub(crate) fn download_job(element: &Arc<Definition>, key: Option<Key>) -> Job {
    let definition = element.clone();
    let work = move |context: &JobContext| {
        let job = context.source_job();
        let upstreams = Upstreams::of_job(context, &job);
        for (position, source) in definition.sources.iter().enumerate() {
            if !source.plugin.is_cached(&job)? {
                let previous =
                    || folder_of(&mut combined(&upstreams, &definition.sources[..position])?, source);
                let previous = source.plugin.traits().previous_to_fetch.then(previous).transpose()?;
                upstreams.of(source).download(previous.as_ref())?;
            }
        }
        Ok(Outcome::Done)
    };
    Job { shared_as: None, work: Arc::new(work), ..fetch_job(element, key) }
}

/// Fetches and stages `sources` in order, each once.
pub(crate) fn combined(upstreams: &Upstreams, sources: &[ElementSource]) -> Result<Tree> {
    sources.iter().try_fold(Tree::default(), |tree, source| with_source(upstreams, tree, source))
}

pub(crate) fn with_source(upstreams: &Upstreams, mut tree: Tree, source: &ElementSource) -> Result<Tree> {
    let job = upstreams.job;
    job.cancel.check()?;
    let clash = |cause| clash(source, cause);
    let before = folder_of(&mut tree, source)?;
    let traits = source.plugin.traits();
    let after = if traits.stands_alone() {
        let mut after = before;
        after.import(&alone(upstreams, source)?, None).map_err(clash)?;
        after
    } else {
        if !source.plugin.is_cached(job)? {
            upstreams.of(source).download(Some(&before).filter(|_| traits.previous_to_fetch))?;
        }
        source.plugin.stage(job, before)?
    };
    tree.edit(&source.directory, false, |folder| Ok(std::mem::replace(folder, after))).map_err(clash)?;
    Ok(tree)
}

/// The folder of `tree` that `source` is staged in, which is made if it is missing.
pub(crate) fn folder_of(tree: &mut Tree, source: &ElementSource) -> Result<Tree> {
    tree.edit(&source.directory, true, |folder| Ok(folder.clone())).map_err(|cause| clash(source, cause))
}

fn clash(source: &ElementSource, cause: TreeError) -> Error {
    Error::new(
        Domain::Element,
        format!("Could not stage the {} source at {}: {cause}", source.kind, source.at),
    )
    .reason(Reason::StageSourcesFail)
    .pointing_at(&source.at)
}

/// The files of a source that needs no other, through the cache of single sources.
fn alone(upstreams: &Upstreams, source: &ElementSource) -> Result<Tree> {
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
