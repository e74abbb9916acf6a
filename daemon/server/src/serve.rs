//! Accepts clients until the daemon is told to stop.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use jsonrpsee_core::server::Methods;
use tokio::net::UnixStream;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::daemon::Daemon;
use crate::listener::Listener;

/// How long cancelled calls get to end their jobs and answer.
const STOP_GRACE: Duration = Duration::from_secs(10);

/// SIGTERM and SIGINT. They are caught before the socket is made, so that they never leave it behind.
pub struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    pub fn catch() -> io::Result<Self> {
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }
}

/// When to exit and when to drop a project, if unused. `None` means never.
pub struct IdleTimeouts {
    pub idle_exit: Option<Duration>,
    pub forget_after: Option<Duration>,
}

impl Daemon {
    pub async fn serve(
        self: Arc<Self>,
        listener: Listener,
        mut signals: StopSignals,
        timeouts: IdleTimeouts,
    ) {
        tracing::info!(pid = std::process::id(), "listening on {}", self.socket.display());
        let methods = crate::methods::table(self.clone());
        let mut connections = JoinSet::new();
        if let Some(age) = timeouts.forget_after {
            tokio::spawn(self.clone().forget_unused(age));
        }
        // A client that only greets the daemon, in search of one that fits it, does not keep it alive.
        let mut last_use = Instant::now();
        loop {
            let idle_time_left = timeouts.idle_exit.unwrap_or_default().saturating_sub(last_use.elapsed());
            let may_expire = timeouts.idle_exit.is_some() && connections.is_empty();
            tokio::select! {
                stream = listener.accept() => drop(connections.spawn(self.clone().serve_client(stream, methods.clone()))),
                Some(was_used) = connections.join_next() => if was_used.unwrap_or(true) {
                    last_use = Instant::now();
                },
                () = sleep(idle_time_left), if may_expire => break,
                () = self.lifecycle.stopping() => break,
                _ = signals.terminate.recv() => break,
                _ = signals.interrupt.recv() => break,
            }
        }
        tracing::info!("stopping");
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Stopping]);
        drop(listener);
        self.lifecycle.stop();
        let _ = tokio::time::timeout(STOP_GRACE, connections.join_all()).await;
    }

    pub async fn serve_one(self: Arc<Self>, stream: UnixStream) -> io::Result<()> {
        // Ctrl-C reaches the client too, which then cancels its call in good order.
        let _interrupt = signal(SignalKind::interrupt())?;
        self.clone().serve_client(stream, crate::methods::table(self.clone())).await;
        Ok(())
    }

    async fn forget_unused(self: Arc<Self>, age: Duration) {
        loop {
            sleep(age / 4).await;
            let daemon = self.clone();
            // The file cache is shared by all projects, so it is cleared whole and the others read their
            // files again.
            let forget = move || daemon.engine.forget_unused_for(age).then(|| daemon.watcher.start_over());
            let _ = tokio::task::spawn_blocking(forget).await;
        }
    }

    async fn serve_client(self: Arc<Self>, stream: UnixStream, methods: Methods) -> bool {
        self.clients.fetch_add(1, Relaxed);
        let was_used = crate::connection::serve(stream, methods, &self.lifecycle).await;
        self.clients.fetch_sub(1, Relaxed);
        was_used
    }
}
