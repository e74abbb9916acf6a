//! Runs a project's Python plugins in worker processes.
//!
//! The daemon makes a call; the worker asks questions while it works on it, then answers. A call at load
//! time is remembered with its questions and the answers they got. While the same questions get the same
//! answers, its result stands and no Python runs.

mod building;
mod directories;
mod element;
mod memory;
mod mirror;
mod package;
mod peers;
mod plugin;
mod questions;
mod scene;
mod sighting;
mod source;
mod worker;

use std::sync::Arc;

use bstd_base::{Cancel, Domain, Environment, Error, Result};
use bstd_store::Store;
pub(crate) use element::Ongoing;
pub use memory::Memory;
pub use mirror::MirrorPlugin;
use parking_lot::Mutex;
pub use plugin::{Home, Plugin, PluginType};
pub use source::PythonSource;
use worker::Worker;

use crate::sources::ArchiveLimits;
use crate::{Disk, Inputs};

/// The workers of one request or job. They start when first needed, and end when this is dropped.
pub struct Python {
    pub store: Arc<Store>,
    pub disk: Arc<dyn Disk>,
    pub memory: Arc<Memory>,
    /// That of the client that asked: plugins get their credentials from it.
    pub environment: Arc<Environment>,
    pub umask: u32,
    pub archive_limits: ArchiveLimits,
    pub cancel: Cancel,
    idle: Mutex<Vec<Worker>>,
}

impl Python {
    pub fn new(
        store: Arc<Store>,
        disk: Arc<dyn Disk>,
        memory: Arc<Memory>,
        environment: Arc<Environment>,
        umask: u32,
        archive_limits: ArchiveLimits,
        cancel: Cancel,
    ) -> Self {
        Self { store, disk, memory, environment, umask, archive_limits, cancel, idle: Mutex::default() }
    }

    /// For a job, which may outlive its request and is cancelled apart from it.
    pub fn for_job(&self, cancel: Cancel) -> Self {
        Self::new(
            self.store.clone(),
            self.disk.clone(),
            self.memory.clone(),
            self.environment.clone(),
            self.umask,
            self.archive_limits,
            cancel,
        )
    }

    fn inputs(&self) -> Box<dyn Inputs + '_> {
        self.disk.inputs(&self.environment)
    }

    fn take_worker(&self, interpreter: &std::path::Path) -> Result<Worker> {
        let mut idle = self.idle.lock();
        match idle.iter().position(|worker| worker.interpreter == interpreter) {
            Some(position) => Ok(idle.remove(position)),
            None => Worker::start(interpreter, &self.environment, self.umask),
        }
    }

    fn put_worker(&self, worker: Worker) {
        self.idle.lock().extend(worker.is_ready().then_some(worker));
    }
}

/// The worker and the daemon disagree about their protocol, which only a plugin's bad argument can cause.
fn garbled(problem: impl std::fmt::Display) -> Error {
    Error::new(Domain::Plugin, format!("The plugin passed or returned a value of the wrong type: {problem}"))
}
