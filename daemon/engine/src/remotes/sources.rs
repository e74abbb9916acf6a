//! Pulling and pushing sources: each on its own, and all of an element's combined.

use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::{Definition, ElementId, ElementSource};
use bstd_remote::Content;
use bstd_store::{decode_source, encode_source};

use super::{Errand, Form, Goods, Remotes, Way, blob, storage, tree};
use crate::jobs::{Job, JobContext, Outcome, log_folder};
use crate::{Pipeline, sources};

const KIND: &str = "source";

impl Pipeline<'_> {
    /// Tries the source caches before the sources' own servers.
    pub(crate) fn fetch_job(&self, id: ElementId) -> Result<Job> {
        let element = self.graph[id].definition.clone();
        let native = sources::fetch_job(&element, self.key(id));
        // A source that cannot say fails the job, where it is asked again.
        let remotes = match self.needs_download(&element).unwrap_or(true) {
            true => {
                self.request.remotes(Goods::Sources, Way::Pull, &element.project.name, Some(&self.graph))?
            }
            false => Default::default(),
        };
        let fetch = native.work;
        let work = move |context: &JobContext| {
            let Some(key) = element.sources_key.map(|key| key.to_string()) else { return fetch(context) };
            if !storage::restore_sources(context, &key)? && !pull(context, &remotes, &element, &key)? {
                fetch(context)?;
            }
            storage::keep_sources(context, &key).map(|()| Outcome::Done)
        };
        Ok(Job { work: Arc::new(work), ..native })
    }

    /// `None` if there is nothing to push, or no server to push it to.
    pub(crate) fn source_push_job(&self, id: ElementId) -> Result<Option<Job>> {
        let element = self.graph[id].definition.clone();
        let is_shareable = !element.sources.is_empty() && element.workspace.is_none();
        let cached = if is_shareable { sources::cached(self.request.store(), &element)? } else { None };
        let (Some(files), Some(key)) = (cached, element.sources_key) else { return Ok(None) };
        let remotes =
            self.request.remotes(Goods::Sources, Way::Push, &element.project.name, Some(&self.graph))?;
        Ok(remotes.are_usable().then(|| Job {
            log_folder: log_folder(&element),
            subject: self.subject(id),
            shared_as: Some(format!("{key} {}", remotes.identity())),
            work: Arc::new(move |context| {
                let (store, mut pushed) = (&context.cache.store, false);
                for (source, key) in singles(&element) {
                    if let Some(files) = store.source(&source.kind, &key)? {
                        pushed |= single(context, &remotes, source, &key).push(files, &Content::default())?;
                    }
                }
                let errand = Errand::new(context, &remotes, KIND, Form::Blob, &[key.to_string()]);
                pushed |= errand.push(store.put_bytes(&encode_source(files))?, &tree(files))?;
                Ok(if pushed { Outcome::Done } else { Outcome::Skipped("Src-push") })
            }),
        }))
    }
}

/// The sources that can be cached on their own, with their keys.
fn singles(element: &Definition) -> impl Iterator<Item = (&ElementSource, String)> {
    let alone = element.sources.iter().filter(|source| source.plugin.traits().stands_alone());
    alone.filter_map(|source| Some((source, source.key?.to_string())))
}

fn single<'a>(
    context: &'a JobContext,
    remotes: &'a Remotes,
    source: &ElementSource,
    key: &str,
) -> Errand<'a> {
    Errand::new(context, remotes, KIND, Form::Directory, &[format!("{}/{key}", source.kind)])
}

/// Says whether the combined sources came. If not, gets as many single ones as it can.
fn pull(context: &JobContext, remotes: &Remotes, element: &Definition, key: &str) -> Result<bool> {
    if !remotes.are_usable() {
        return Ok(false);
    }
    let store = &context.cache.store;
    let errand = Errand::new(context, remotes, KIND, Form::Blob, &[key.to_owned()]);
    let combined = errand.pull(|server, digest| {
        server.download(&errand.link, &blob(digest))?;
        let files = decode_source(&store.read(&digest)?);
        files.map(|files| server.download(&errand.link, &tree(files)).map(|_| files)).transpose()
    })?;
    if let Some(files) = combined {
        store.put_element_sources(key, &store.load_tree(&files)?)?;
        // Nothing is downloaded into them, but they are part of the layout that scripts expect.
        for source in element.sources.iter().filter(|source| source.plugin.local_path().is_none()) {
            let _ = std::fs::create_dir_all(context.invocation.config.source_directory.join(&source.kind));
        }
        return Ok(true);
    }
    for (source, key) in singles(element) {
        if store.source(&source.kind, &key)?.is_some() || source.plugin.is_cached(&context.source_job())? {
            continue;
        }
        let errand = single(context, remotes, source, &key);
        if let Some(files) =
            errand.pull(|server, files| server.download(&errand.link, &tree(files)).map(|_| Some(files)))?
        {
            store.put_source(&source.kind, &key, &store.load_tree(&files)?)?;
        }
    }
    Ok(false)
}
