//! The request that a scheduler works for, as far as jobs need to know it.

use std::sync::Arc;

use bstd_base::{Cancel, Error};
use bstd_graph::config::BstdSettings;
use bstd_plugins::Python;
use parking_lot::Mutex;

use super::{DetachedJobs, JobTable};
use crate::cache::Cache;
use crate::cache::unreachable::UnreachableServers;
use crate::event::{Invocation, Observer};
use crate::exec::BackendChoice;

/// The parts of a `Request` that the scheduler and its jobs use.
pub(crate) struct Requester<'a> {
    pub jobs: &'a Arc<JobTable>,
    pub cache: &'a Arc<Cache>,
    pub invocation: &'a Arc<Invocation>,
    pub settings: &'a Arc<BstdSettings>,
    pub backend: &'a Arc<BackendChoice>,
    pub unreachable: &'a Arc<UnreachableServers>,
    pub python: &'a Python,
    pub cancel: &'a Cancel,
    pub observer: Arc<dyn Observer>,
    /// In watch mode, takes over the running jobs when the request is cancelled.
    pub detached_jobs: Option<&'a DetachedJobs>,
    /// Where the error of the last failed job is stored.
    pub last_job_error: &'a Mutex<Option<Error>>,
}
