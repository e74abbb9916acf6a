//! When the daemon ends: on request, when long idle, or to make way for a newer one.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use bstd_protocol::Standing;
use parking_lot::Mutex;
use tokio::sync::watch;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Counts the running commands, and signals when the daemon is to stop.
pub struct Lifecycle {
    /// The path of the daemon's executable at startup, to detect that the file has been replaced.
    program: Option<PathBuf>,
    state: Mutex<State>,
    stopping: watch::Sender<bool>,
}

#[derive(Default)]
struct State {
    commands: usize,
    is_outdated: bool,
}

/// Counts one command as running until it is dropped.
pub struct CommandGuard<'a>(&'a Lifecycle);

impl Lifecycle {
    pub fn new() -> Self {
        Self {
            program: std::env::current_exe().ok(),
            state: Mutex::default(),
            stopping: watch::Sender::new(false),
        }
    }

    pub fn stop(&self) {
        self.stopping.send_replace(true);
    }

    pub async fn stopping(&self) {
        let _ = self.stopping.subscribe().wait_for(|stopping| *stopping).await;
    }

    pub fn begin_command(&self) -> CommandGuard<'_> {
        self.state.lock().commands += 1;
        CommandGuard(self)
    }

    /// Checks whether this daemon is outdated. If so, it stops as soon as no command is running.
    pub fn greet(&self, client_version: &str) -> Standing {
        let is_outdated = version_numbers(client_version) > version_numbers(VERSION) || self.is_replaced();
        let mut state = self.state.lock();
        state.is_outdated |= is_outdated;
        match *state {
            State { is_outdated: false, .. } => Standing::Current,
            State { commands: 1.., .. } => Standing::Finishing,
            State { commands: 0, .. } => {
                tracing::info!("making way for a newer daemon");
                self.stop();
                Standing::Leaving
            }
        }
    }

    fn is_replaced(&self) -> bool {
        let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
        let installed = self.program.as_deref().and_then(identity);
        installed
            .zip(identity(Path::new("/proc/self/exe")))
            .is_some_and(|(installed, running)| installed != running)
    }
}

impl Drop for CommandGuard<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.commands -= 1;
        if state.is_outdated && state.commands == 0 {
            self.0.stop();
        }
    }
}

fn version_numbers(version: &str) -> Vec<u64> {
    version.split(['.', '-', '+']).map_while(|number| number.parse().ok()).collect()
}
