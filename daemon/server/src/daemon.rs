//! The daemon's life: accepting clients until it is told to stop.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bstd_engine::Engine;
use bstd_files::Watcher;
use bstd_protocol::{DaemonStatus, RunningJob};
use jsonrpsee_core::server::Methods;
use tokio::net::UnixStream;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::life::{Life, VERSION};
use crate::listener::Listener;

/// How long cancelled calls get to end their jobs and answer.
const STOP_GRACE: Duration = Duration::from_secs(10);

/// Caught before there is a socket, so that none is ever left behind.
pub struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    pub fn catch() -> io::Result<Self> {
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }
}

pub struct Daemon {
    pub engine: Arc<Engine>,
    watcher: Arc<Watcher>,
    socket: PathBuf,
    started: Instant,
    clients: AtomicUsize,
    pub life: Life,
}

/// `None` for no limit.
pub struct Patience {
    pub idle_exit: Option<Duration>,
    pub forget_after: Option<Duration>,
}

impl Daemon {
    pub fn new(socket: PathBuf) -> Arc<Self> {
        let (files, watcher) = bstd_files::watched_files();
        let engine = Arc::new(Engine::new(files));
        Arc::new(Self {
            engine,
            watcher,
            socket,
            started: Instant::now(),
            clients: AtomicUsize::new(0),
            life: Life::new(),
        })
    }

    pub fn status(&self) -> DaemonStatus {
        let running = self.engine.running_jobs().into_iter().map(|(job, elapsed)| RunningJob {
            action: job.action.name().to_owned(),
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
        }
    }

    /// A warning for clients, once inotify has failed to cover some folder.
    pub fn watch_warning(&self) -> Option<String> {
        self.watcher.take_warning()
    }

    pub async fn serve(self: Arc<Self>, listener: Listener, mut signals: StopSignals, patience: Patience) {
        tracing::info!(pid = std::process::id(), "listening on {}", self.socket.display());
        let methods = crate::methods::table(self.clone());
        let mut connections = JoinSet::new();
        if let Some(age) = patience.forget_after {
            tokio::spawn(self.clone().forget_unused(age));
        }
        loop {
            let may_expire = patience.idle_exit.is_some() && connections.is_empty();
            tokio::select! {
                stream = listener.accept() => drop(connections.spawn(self.clone().attend(stream, methods.clone()))),
                Some(_) = connections.join_next() => {}
                () = sleep(patience.idle_exit.unwrap_or_default()), if may_expire => break,
                () = self.life.stopping() => break,
                _ = signals.terminate.recv() => break,
                _ = signals.interrupt.recv() => break,
            }
        }
        tracing::info!("stopping");
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Stopping]);
        drop(listener);
        self.life.stop();
        let _ = tokio::time::timeout(STOP_GRACE, connections.join_all()).await;
    }

    pub async fn serve_one(self: Arc<Self>, stream: UnixStream) -> io::Result<()> {
        // Ctrl-C reaches the client too, which then cancels its call in good order.
        let _interrupt = signal(SignalKind::interrupt())?;
        self.clone().attend(stream, crate::methods::table(self.clone())).await;
        Ok(())
    }

    async fn forget_unused(self: Arc<Self>, age: Duration) {
        loop {
            sleep(age / 4).await;
            let daemon = self.clone();
            // What is known of files is not kept by project, so the other projects read theirs again.
            let forget = move || daemon.engine.forget_unused_for(age).then(|| daemon.watcher.start_over());
            let _ = tokio::task::spawn_blocking(forget).await;
        }
    }

    async fn attend(self: Arc<Self>, stream: UnixStream, methods: Methods) {
        self.clients.fetch_add(1, Relaxed);
        crate::connection::serve(stream, methods, &self.life).await;
        self.clients.fetch_sub(1, Relaxed);
    }
}

fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let amount = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    amount.split_whitespace().next()?.parse().ok().map(|kibibytes: u64| kibibytes << 10)
}
