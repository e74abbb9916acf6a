//! `source fetch`, and the fetching and storing of sources that other commands share.

use bstd_base::{Result, parallel};
use bstd_graph::ElementId;

use crate::event::JobKind;
use crate::jobs::{self, sources};
use crate::request::{Pipeline, Request, Selection};
use crate::scheduler::Scheduler;

/// Fetches the sources of the selected elements.
pub fn fetch(request: &Request, targets: &[String], selection: Selection, except: &[String]) -> Result<()> {
    let (pipeline, selected) = request.load_for_sources(targets, selection, except)?;
    pipeline.announce();
    let mut scheduler = request.scheduler(&[JobKind::Fetch]);
    let outcome = pipeline.fetch_with(&mut scheduler, &selected);
    pipeline.summarize(selected.len(), scheduler.counts());
    outcome
}

impl Request {
    /// Loads the targets, selects elements, and stores their local sources.
    pub(super) fn load_for_sources(
        &self,
        targets: &[String],
        selection: Selection,
        except: &[String],
    ) -> Result<(Pipeline<'_>, Vec<ElementId>)> {
        self.retry_if_sources_change(|| {
            let mut pipeline = Pipeline::new(self, self.load(targets, except)?)?;
            let selected = pipeline.select_and_query(selection)?;
            pipeline.check_resolved(&selected)?;
            pipeline.capture_local_sources(&selected)?;
            Ok((pipeline, selected))
        })
    }
}

impl Pipeline<'_> {
    /// Stores the elements' local sources in the cache, so that later edits cannot change them.
    pub(super) fn capture_local_sources(&self, ids: &[ElementId]) -> Result<()> {
        let job = self.request.source_job();
        parallel::map(ids, 1, |id| {
            let definition = &self.graph[*id].definition;
            job.cancel.check()?;
            sources::cached(job.store, definition)?
                .map_or_else(|| sources::capture_local(&job, definition), |_| Ok(()))
        })
    }

    /// Fetches sources as one step of another command.
    pub(super) fn fetch(&self, ids: &[ElementId]) -> Result<()> {
        self.check_resolved(ids)?;
        self.fetch_with(&mut self.request.scheduler(&[JobKind::Fetch]), ids)
    }

    fn fetch_with(&self, scheduler: &mut Scheduler<ElementId>, ids: &[ElementId]) -> Result<()> {
        for (priority, &id) in ids.iter().enumerate() {
            match sources::cached(self.request.store(), &self.graph[id].definition)? {
                Some(_) => scheduler.skip(JobKind::Fetch),
                None => scheduler.enqueue(JobKind::Fetch, priority, id),
            }
        }
        scheduler.run(&mut |id: ElementId| jobs::fetch::job(self, id))
    }
}
