//! The jobs that bring an element's sources into the cache.

use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Result, Subject};
use bstd_graph::{Definition, ElementId};
use bstd_store::decode_source;

use super::sources::{self, Upstreams};
use super::transfer::{AssetKind, AssetTransfer, SOURCE, source_transfer, standalone_sources};
use crate::cache::{blob_content, storage_service, tree_content};
use crate::request::{CacheKind, Direction, Pipeline, Remotes};
use crate::scheduler::{Job, JobContext, Outcome, log_folder};

/// Makes the job that fetches an element's sources. It tries the source caches before the upstream servers.
pub(crate) fn job(pipeline: &Pipeline, id: ElementId) -> Result<Job> {
    let element = pipeline.graph[id].definition.clone();
    let native = upstream_job(&element, pipeline.key(id));
    // If a source cannot tell whether it is cached, the job asks again and reports the error.
    let remotes = match pipeline.needs_download(&element).unwrap_or(true) {
        true => pipeline.request.remotes(
            CacheKind::Sources,
            Direction::Pull,
            &element.project.name,
            Some(&pipeline.graph),
        )?,
        false => Default::default(),
    };
    let fetch = native.work;
    let work = move |context: &JobContext| {
        let Some(key) = element.sources_key.map(|key| key.to_string()) else { return fetch(context) };
        if !storage_service::download_sources(context.access(), &key)?
            && !pull(context, &remotes, &element, &key)?
        {
            fetch(context)?;
        }
        storage_service::upload_sources(context.access(), &key).map(|()| Outcome::Done)
    };
    Ok(Job { work: Arc::new(work), ..native })
}

/// Makes a fetch job that skips the source caches.
pub(crate) fn upstream_job(element: &Arc<Definition>, key: Option<Key>) -> Job {
    let definition = element.clone();
    Job {
        log_folder: log_folder(element),
        subject: Subject { name: element.full_name.clone(), key },
        shared_as: element.sources_key.map(|key| key.to_string()),
        work: Arc::new(move |context| {
            let key =
                definition.sources_key.ok_or_else(|| Error::new(Domain::Source, "A source has no ref"))?;
            let job = context.source_job();
            let files = sources::combined(&Upstreams::of_job(context, &job), &definition.sources)?;
            job.store.put_element_sources(&key.to_string(), &files)?;
            Ok(Outcome::Done)
        }),
    }
}

/// Makes a job that gets the sources' own downloads, which opening a workspace needs even if their files are
/// cached.
pub(crate) fn download_job(element: &Arc<Definition>, key: Option<Key>) -> Job {
    let definition = element.clone();
    let work = move |context: &JobContext| {
        let job = context.source_job();
        let upstreams = Upstreams::of_job(context, &job);
        for (position, source) in definition.sources.iter().enumerate() {
            if !source.plugin.is_cached(&job)? {
                let previous = || {
                    sources::folder_of(
                        &mut sources::combined(&upstreams, &definition.sources[..position])?,
                        source,
                    )
                };
                let previous = source.plugin.traits().previous_to_fetch.then(previous).transpose()?;
                upstreams.of(source).download(previous.as_ref())?;
            }
        }
        Ok(Outcome::Done)
    };
    Job { shared_as: None, work: Arc::new(work), ..upstream_job(element, key) }
}

/// Pulls the combined sources, and returns true. If no server has them, pulls what single sources it can.
fn pull(context: &JobContext, remotes: &Remotes, element: &Definition, key: &str) -> Result<bool> {
    if !remotes.are_usable() {
        return Ok(false);
    }
    let store = &context.cache.store;
    let transfer = AssetTransfer::new(context, remotes, SOURCE, AssetKind::Blob, &[key.to_owned()]);
    let combined = transfer.pull(|server, digest| {
        server.download(&transfer.call, &blob_content(digest))?;
        let files = decode_source(&store.read(&digest)?);
        files.map(|files| server.download(&transfer.call, &tree_content(files)).map(|_| files)).transpose()
    })?;
    if let Some(files) = combined {
        store.put_element_sources(key, &store.load_tree(&files)?)?;
        // Nothing is downloaded into them, but they are part of the layout that scripts expect.
        for source in element.sources.iter().filter(|source| source.plugin.local_path().is_none()) {
            let _ = std::fs::create_dir_all(context.invocation.config.source_directory.join(&source.kind));
        }
        return Ok(true);
    }
    for (source, key) in standalone_sources(element) {
        if store.source(&source.kind, &key)?.is_some() || source.plugin.is_cached(&context.source_job())? {
            continue;
        }
        let transfer = source_transfer(context, remotes, source, &key);
        if let Some(files) = transfer.pull(|server, files| {
            server.download(&transfer.call, &tree_content(files)).map(|_| Some(files))
        })? {
            store.put_source(&source.kind, &key, &store.load_tree(&files)?)?;
        }
    }
    Ok(false)
}
