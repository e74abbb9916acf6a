//! Pulls the artifacts that a command is about to read.

use std::sync::Arc;

use bstd_base::{Domain, Error, Result};
use bstd_graph::Graph;
use bstd_store::ArtifactName;

use super::resolve::ResolvedTargets;
use crate::cache::storage_service::Download;
use crate::event::{JobKind, QueueCounts};
use crate::jobs::pull::MissingArtifact;
use crate::request::{Request, Selection};
use crate::scheduler::{Job, Outcome, Plan, Scheduler};

/// Where a command may get artifacts that the local cache lacks.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PullFrom {
    StorageService,
    Caches,
}

type JobsResult = (Result<()>, (JobKind, QueueCounts));

/// Runs jobs that do not depend on one another. `None` counts as skipped.
pub(crate) fn run_jobs(request: &Request, kind: JobKind, jobs: Vec<Option<Job>>) -> JobsResult {
    let mut scheduler = queue(request, kind, &jobs);
    let outcome = scheduler.run(&mut |position: usize| job_at(&jobs, position));
    (outcome, scheduler.counts()[0])
}

fn queue<'a>(request: &'a Request, kind: JobKind, jobs: &[Option<Job>]) -> Scheduler<'a, usize> {
    let mut scheduler = request.scheduler(&[kind]);
    for (position, job) in jobs.iter().enumerate() {
        match job {
            Some(_) => scheduler.enqueue(kind, position, position),
            None => scheduler.skip(kind),
        }
    }
    scheduler
}

fn job_at(jobs: &[Option<Job>], position: usize) -> Result<Job> {
    jobs[position].clone().ok_or_else(|| Error::new(Domain::Impl, "A skipped job was started"))
}

/// Runs pull jobs, and has the request treat as cached even the artifacts that were pulled without their
/// files.
struct PullPlan<'a> {
    request: &'a Request,
    jobs: Vec<Option<Job>>,
    names: Vec<Option<ArtifactName>>,
    download: Download,
}

impl Plan<usize> for PullPlan<'_> {
    fn job(&mut self, _: JobKind, position: usize) -> Result<Job> {
        job_at(&self.jobs, position)
    }

    fn succeeded(
        &mut self,
        _: &mut Scheduler<usize>,
        _: JobKind,
        position: usize,
        outcome: Outcome,
    ) -> Result<()> {
        if let (Outcome::Pulled(artifact), Some(name), Download::Directories) =
            (outcome, &self.names[position], self.download)
        {
            let names =
                [&artifact.strong_key, &artifact.weak_key].map(|key| (name.with_key(key), artifact.clone()));
            self.request.partial_artifacts.lock().extend(names);
        }
        Ok(())
    }
}

impl ResolvedTargets<'_> {
    pub(crate) fn graph(&self) -> Option<&Graph> {
        self.pipeline.as_ref().map(|pipeline| pipeline.graph.as_ref())
    }

    /// For each selected target, its artifact if that needs a pull.
    pub(crate) fn missing_artifacts(&self, request: &Request) -> Vec<Option<MissingArtifact>> {
        let elements = self
            .pipeline
            .iter()
            .flat_map(|it| self.elements.iter().map(|id| MissingArtifact::of_element(it, *id)));
        elements
            .chain(
                self.selected[self.elements.len()..].iter().map(|it| MissingArtifact::of_name(request, it)),
            )
            .collect()
    }

    pub(crate) fn pull_jobs(
        &self,
        request: &Request,
        missing_artifacts: Vec<Option<MissingArtifact>>,
        pull_from: PullFrom,
        download: Download,
    ) -> Result<Vec<Option<Job>>> {
        let job = |missing: Option<MissingArtifact>| {
            let Some(missing) = missing else { return Ok(None) };
            let remotes = if pull_from == PullFrom::Caches {
                missing.remotes(request, self.graph())?
            } else {
                Arc::default()
            };
            Ok(missing.may_be_found(request, &remotes).then(|| missing.into_job(request, remotes, download)))
        };
        missing_artifacts.into_iter().map(job).collect()
    }
}

impl Request {
    /// Like [`Self::resolve`], but first pulls the selected artifacts where it can.
    pub(crate) fn resolve_and_pull(
        &self,
        patterns: &[String],
        selection: Selection,
        pull_from: PullFrom,
        download: Download,
    ) -> Result<ResolvedTargets<'_>> {
        let resolved = self.resolve_with_dependencies(patterns, selection, pull_from)?;
        let missing_artifacts = resolved.missing_artifacts(self);
        let names = missing_artifacts.iter().map(|missing| Some(missing.as_ref()?.name().clone())).collect();
        let jobs = resolved.pull_jobs(self, missing_artifacts, pull_from, download)?;
        if jobs.iter().all(Option::is_none) {
            return Ok(resolved);
        }
        let mut scheduler = queue(self, JobKind::Pull, &jobs);
        scheduler.run(&mut PullPlan { request: self, jobs, names, download })?;
        self.resolve(patterns, selection)
    }

    /// Like [`Self::resolve`], but first pulls artifacts given by name, since only they list their
    /// dependencies.
    pub(crate) fn resolve_with_dependencies(
        &self,
        patterns: &[String],
        selection: Selection,
        pull_from: PullFrom,
    ) -> Result<ResolvedTargets<'_>> {
        let resolved = self.resolve(patterns, selection)?;
        let named = resolved.targets.iter().filter(|it| it.definition.is_none() && it.artifact.is_none());
        let missing_artifacts = named
            .filter(|_| selection.is_some())
            .map(|target| MissingArtifact::of_name(self, target))
            .collect();
        let jobs = resolved.pull_jobs(self, missing_artifacts, pull_from, Download::Whole)?;
        if jobs.iter().all(Option::is_none) {
            return Ok(resolved);
        }
        run_jobs(self, JobKind::Pull, jobs).0?;
        self.resolve(patterns, selection)
    }
}
