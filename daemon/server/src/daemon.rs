//! The state that all calls share.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use bstd_engine::Engine;
use bstd_files::Watcher;
use bstd_protocol::{DaemonStatus, ProcessContext, RunningJob};

use crate::lifecycle::{Lifecycle, VERSION};

/// The engine, and the state of the process around it.
pub struct Daemon {
    pub engine: Arc<Engine>,
    pub watcher: Arc<Watcher>,
    pub socket: PathBuf,
    /// What the daemon was started with. `None` if it serves clients whatever theirs is.
    pub context: Option<ProcessContext>,
    started: Instant,
    pub clients: AtomicUsize,
    pub lifecycle: Lifecycle,
}

impl Daemon {
    pub fn new(socket: PathBuf, context: Option<ProcessContext>) -> Arc<Self> {
        let (files, watcher) = bstd_files::watched_files();
        let engine = Arc::new(Engine::new(files));
        Arc::new(Self {
            engine,
            watcher,
            socket,
            context,
            started: Instant::now(),
            clients: AtomicUsize::new(0),
            lifecycle: Lifecycle::new(),
        })
    }

    pub fn status(&self) -> DaemonStatus {
        let running = self.engine.running_jobs().into_iter().map(|(job, elapsed)| RunningJob {
            action: job.kind.name().to_owned(),
            element: job.element.name.to_string(),
            elapsed: elapsed.as_micros() as u64,
        });
        let running: Vec<_> = running.collect();
        DaemonStatus {
            pid: std::process::id(),
            version: VERSION.to_owned(),
            socket: self.socket.clone(),
            uptime_seconds: self.started.elapsed().as_secs(),
            clients: self.clients.load(Relaxed),
            jobs: running.len(),
            running,
            watches: self.watcher.count(),
            polled: self.engine.files.polled_count(),
            projects: self.engine.projects(),
            memory_bytes: resident_bytes().unwrap_or(0),
            context: self.context.clone(),
        }
    }

    /// A warning for clients, once inotify has failed to cover some folder.
    pub fn watch_warning(&self) -> Option<String> {
        self.watcher.take_warning()
    }
}

fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let amount = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    amount.split_whitespace().next()?.parse().ok().map(|kibibytes: u64| kibibytes << 10)
}
