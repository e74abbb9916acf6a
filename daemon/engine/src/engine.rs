//! What outlives a request.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bstd_base::{Key, Result};
use bstd_files::Files;
use bstd_graph::{LoadSettings, Session};
use bstd_ide::ScratchSlot;

use crate::cache::{Cache, LruMap};
use crate::event::JobId;
use crate::scheduler::JobTable;

const PROJECTS_KEPT: usize = 16;
/// Each open cache holds two inotify instances, and a user gets only 128 by default.
const CACHES_KEPT: usize = 4;

pub struct Engine {
    pub files: Arc<Files>,
    projects: LruMap<(PathBuf, Key), LoadedProject>,
    caches: LruMap<PathBuf, Cache>,
    pub(crate) jobs: Arc<JobTable>,
}

/// What is remembered of one project under one set of settings.
#[derive(Default)]
pub(crate) struct LoadedProject {
    pub session: Session,
    pub editor_scratch: ScratchSlot,
}

impl Engine {
    pub fn new(files: Arc<Files>) -> Self {
        Self {
            files,
            projects: LruMap::new(PROJECTS_KEPT),
            caches: LruMap::new(CACHES_KEPT),
            jobs: Arc::default(),
        }
    }

    pub fn projects(&self) -> Vec<PathBuf> {
        let mut projects: Vec<_> = self.projects.keys().into_iter().map(|(directory, _)| directory).collect();
        projects.sort();
        projects.dedup();
        projects
    }

    /// Each with how long it has run, the longest first.
    pub fn running_jobs(&self) -> Vec<(JobId, Duration)> {
        self.jobs.running()
    }

    /// Drops the projects and caches that no request has used for so long. Says whether a project went.
    pub fn forget_unused_for(&self, age: Duration) -> bool {
        self.caches.drop_unused_for(age);
        self.projects.drop_unused_for(age)
    }

    /// Wakes those who watch the states of elements. A job that ends does so by itself.
    pub(crate) fn note_cache_change(&self) {
        self.jobs.note_cache_change();
    }

    pub(crate) fn project(&self, settings: &LoadSettings) -> Result<Arc<LoadedProject>> {
        self.projects.get_or_make(&(settings.directory.clone(), settings.fingerprint()), || {
            Ok(LoadedProject::default())
        })
    }

    pub(crate) fn cache(&self, directory: &Path) -> Result<Arc<Cache>> {
        self.caches.get_or_make(&directory.to_owned(), || Cache::open(directory))
    }
}
