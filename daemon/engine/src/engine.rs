//! What outlives a request.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bstd_base::{Key, Result};
use bstd_files::Files;
use bstd_graph::{LoadSettings, ProjectLoads};
use bstd_ide::EditorCacheSlot;
use bstd_remote::Network;

use crate::cache::{Cache, CacheFolder, LruMap};
use crate::event::JobId;
use crate::scheduler::JobTable;

const MAX_PROJECTS: usize = 16;
/// Kept low because each open cache holds two inotify instances, and a user gets only 128 by default.
const MAX_OPEN_CACHES: usize = 4;

/// The state that all requests share: watched files, loaded projects, open caches and running jobs.
pub struct Engine {
    pub files: Arc<Files>,
    projects: LruMap<(PathBuf, Key), LoadedProject>,
    caches: LruMap<PathBuf, CacheFolder>,
    pub(crate) jobs: Arc<JobTable>,
}

/// What is remembered of one project under one set of settings.
#[derive(Default)]
pub(crate) struct LoadedProject {
    pub loads: ProjectLoads,
    pub editor_cache: EditorCacheSlot,
}

impl Engine {
    pub fn new(files: Arc<Files>) -> Self {
        Self {
            files,
            projects: LruMap::new(MAX_PROJECTS),
            caches: LruMap::new(MAX_OPEN_CACHES),
            jobs: Arc::default(),
        }
    }

    pub fn projects(&self) -> Vec<PathBuf> {
        let mut projects: Vec<_> = self.projects.keys().into_iter().map(|(directory, _)| directory).collect();
        projects.sort();
        projects.dedup();
        projects
    }

    /// The running jobs with their durations so far, longest first.
    pub fn running_jobs(&self) -> Vec<(JobId, Duration)> {
        self.jobs.running()
    }

    /// Drops the projects and caches that have not been used for `age`. Returns whether a project was
    /// dropped.
    pub fn forget_unused_for(&self, age: Duration) -> bool {
        self.caches.drop_unused_for(age);
        self.projects.drop_unused_for(age)
    }

    /// Wakes the requests that watch element states. The end of a job does this automatically.
    pub(crate) fn notify_cache_changed(&self) {
        self.jobs.notify_cache_changed();
    }

    pub(crate) fn project(&self, settings: &LoadSettings) -> Result<Arc<LoadedProject>> {
        self.projects.get_or_try_insert(&(settings.directory.clone(), settings.fingerprint()), || {
            Ok(LoadedProject::default())
        })
    }

    pub(crate) fn cache(&self, directory: &Path, network: Network) -> Result<Arc<Cache>> {
        self.caches
            .get_or_try_insert(&directory.to_owned(), || CacheFolder::open(directory))
            .map(|folder| Cache::for_request(folder, network))
    }
}
