//! The track job: finding an element's newest refs, and writing them down.

mod refs;

use std::sync::Arc;

use bstd_base::{Key, Result, Subject};
use bstd_graph::{Definition, ElementId, ElementSource, Graph};
use bstd_plugins::TrackOutcome;
use bstd_store::Tree;

use super::sources::{self, Upstreams};
use crate::scheduler::{Job, JobContext, Outcome, log_folder};
use refs::RefWriter;

pub(crate) fn job(graph: &Arc<Graph>, id: ElementId) -> Job {
    let (graph, definition) = (graph.clone(), graph[id].definition.clone());
    Job {
        subject: Subject { name: definition.full_name.clone(), key: None },
        log_folder: log_folder(&definition),
        // Never shared: a running job may have asked upstream before this request was sent.
        shared_as: None,
        work: Arc::new(move |context| track(context, &graph, id)),
    }
}

fn track(context: &JobContext, graph: &Graph, id: ElementId) -> Result<Outcome> {
    let (job, definition) = (context.source_job(), &graph[id].definition);
    let upstreams = Upstreams::of_job(context, &job);
    let mut writer = RefWriter::new(graph, id);
    let mut earlier = EarlierSources::of(definition);
    let (mut changed, mut trackable) = (Vec::new(), false);
    for (position, source) in definition.sources.iter().enumerate() {
        job.cancel.check()?;
        let previous = source
            .plugin
            .traits()
            .previous_to_track
            .then(|| earlier.before(&upstreams, position))
            .transpose()?;
        let tracking = upstreams.of(source).track(previous.as_ref(), &writer.entry(source))?;
        trackable |= !matches!(tracking, TrackOutcome::Untrackable);
        if let TrackOutcome::Changed { entry, source: plugin, key } = tracking {
            changed.push(writer.change(position, &entry)?);
            earlier.updated[position] = Some(ElementSource {
                kind: source.kind.clone(),
                directory: source.directory.clone(),
                at: source.at.clone(),
                node: source.node.clone(),
                reference: source.reference.clone(),
                key: key.as_ref().map(Key::of),
                plugin,
            });
        }
    }
    if !trackable {
        return Ok(Outcome::Skipped("Element sources are not trackable"));
    }
    job.cancel.check()?;
    writer.save(context.invocation.umask)?;
    Ok(Outcome::Tracked(changed))
}

/// An element's sources at their new refs, staged only as far as has been asked for.
struct EarlierSources<'a> {
    loaded: &'a [ElementSource],
    /// The sources whose refs have changed, by position.
    updated: Vec<Option<ElementSource>>,
    tree: Tree,
    staged: usize,
}

impl<'a> EarlierSources<'a> {
    fn of(definition: &'a Definition) -> Self {
        let loaded = &definition.sources;
        Self { loaded, updated: loaded.iter().map(|_| None).collect(), tree: Tree::default(), staged: 0 }
    }

    /// What is in a source's folder before it is staged itself. Positions must not decrease.
    fn before(&mut self, upstreams: &Upstreams, position: usize) -> Result<Tree> {
        for index in self.staged..position {
            let source = self.updated[index].as_ref().unwrap_or(&self.loaded[index]);
            self.tree = sources::with_source(upstreams, std::mem::take(&mut self.tree), source)?;
        }
        self.staged = position;
        sources::folder_of(&mut self.tree, &self.loaded[position])
    }
}
