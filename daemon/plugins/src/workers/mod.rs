//! Python worker processes: starting them, exchanging lines with them, and storing their results.
//!
//! - [`Python`] is the pool of workers of one request or job.
//! - A [`Worker`] is one process. `package` has the `buildstream` Python package, which is sent to it at its
//!   start.
//! - [`PluginCallCache`] keeps one project's cached calls on disk.
//!
//! A call takes an idle worker or starts one, exchanges lines of JSON with it over a socket, and puts it
//! back. What the lines mean is in [`crate::python`].
//!
//! Invariants:
//! - A worker has the environment and umask of one client, so pools are never shared between requests.
//! - A worker leads its own process group, which is killed on cancellation and when the worker is dropped.
//! - A worker whose call did not finish is never reused.

mod package;
mod results;
mod worker;

pub(crate) use package::FINGERPRINT;
pub(crate) use results::CachedCall;
pub use results::PluginCallCache;
pub(crate) use worker::Worker;

use std::sync::Arc;
use std::time::Duration;

use bstd_base::{Cancel, Environment, Result, Suspension};
use bstd_fetch::ArchiveLimits;
use bstd_files::{Files, Reader};
use bstd_store::Store;
use parking_lot::Mutex;

/// The workers of one request or job. They start when first needed, and end when this is dropped.
pub struct Python {
    pub store: Arc<Store>,
    pub files: Arc<Files>,
    pub results: Arc<PluginCallCache>,
    /// The environment of the client that made the request. Plugins get their credentials from it.
    pub environment: Arc<Environment>,
    pub umask: u32,
    pub archive_limits: ArchiveLimits,
    /// How long a server may stay silent in a download, if not the default.
    pub fetch_timeout: Option<Duration>,
    pub cancel: Cancel,
    /// Only a job's workers are ever suspended. Other calls run on threads that all requests share.
    pub(crate) suspension: Suspension,
    idle: Mutex<Vec<Worker>>,
}

impl Python {
    pub fn new(
        store: Arc<Store>,
        files: Arc<Files>,
        results: Arc<PluginCallCache>,
        environment: Arc<Environment>,
        umask: u32,
        archive_limits: ArchiveLimits,
        cancel: Cancel,
    ) -> Self {
        let (suspension, idle) = Default::default();
        Self {
            store,
            files,
            results,
            environment,
            umask,
            archive_limits,
            fetch_timeout: None,
            cancel,
            suspension,
            idle,
        }
    }

    pub fn with_fetch_timeout(self, fetch_timeout: Option<Duration>) -> Self {
        Self { fetch_timeout, ..self }
    }

    /// A separate, empty pool for a job, which may outlive its request and is cancelled apart from it.
    pub fn for_job(&self, cancel: Cancel) -> Self {
        let suspension = cancel.suspension.clone();
        let pool = Self::new(
            self.store.clone(),
            self.files.clone(),
            self.results.clone(),
            self.environment.clone(),
            self.umask,
            self.archive_limits,
            cancel,
        );
        Self { suspension, fetch_timeout: self.fetch_timeout, ..pool }
    }

    pub(crate) fn reader(&self) -> Reader<'_> {
        Reader::new(&self.files, &self.environment)
    }

    pub(crate) fn take_worker(&self, interpreter: &std::path::Path) -> Result<Worker> {
        let mut idle = self.idle.lock();
        match idle.iter().position(|worker| worker.interpreter == interpreter) {
            Some(position) => Ok(idle.remove(position)),
            None => Worker::start(interpreter, &self.environment, self.umask, self.fetch_timeout),
        }
    }

    pub(crate) fn put_worker(&self, worker: Worker) {
        self.idle.lock().extend(worker.is_ready().then_some(worker));
    }
}
