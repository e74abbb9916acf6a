//! What the work of a job may use.

use std::path::Path;
use std::sync::Arc;

use bstd_base::{Cancel, Reporter, Result};
use bstd_graph::config::BstdSettings;
use bstd_plugins::{Python, SourceJob};
use bstd_store::Digest;

use super::job_table::{JobTable, RunningJob};
use crate::cache::unreachable::UnreachableServers;
use crate::cache::{Cache, CacheAccess};
use crate::event::Invocation;
use crate::exec::{BackendChoice, LocalSandbox};

/// What a job works with. It comes from the request that started the job, which may since have gone.
pub(crate) struct JobContext {
    pub cache: Arc<Cache>,
    pub jobs: Arc<JobTable>,
    pub invocation: Arc<Invocation>,
    pub settings: Arc<BstdSettings>,
    pub backend: Arc<BackendChoice>,
    pub unreachable: Arc<UnreachableServers>,
    pub cancel: Cancel,
    pub reporter: Reporter,
    pub python: Python,
    pub(super) running: Arc<RunningJob>,
}

impl JobContext {
    pub fn log_path(&self) -> &Path {
        &self.running.log.path
    }

    /// Stores the log so far in the CAS. This works even if the log file has been deleted.
    pub fn store_log(&self) -> Result<Digest> {
        self.running.log.store_in(&self.cache.store)
    }

    pub fn local_sandbox(&self) -> LocalSandbox<'_> {
        LocalSandbox { access: self.access(), choice: &self.backend, partial_artifacts: &[] }
    }

    pub fn access(&self) -> CacheAccess<'_> {
        CacheAccess {
            cache: &self.cache,
            config: &self.invocation.config,
            cancel: &self.cancel,
            reporter: &self.reporter,
        }
    }

    pub fn source_job(&self) -> SourceJob<'_> {
        SourceJob::new(&self.python, &self.reporter)
    }
}
