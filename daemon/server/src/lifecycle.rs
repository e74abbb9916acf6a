//! When the daemon ends: on request, when long idle, or to make way for a newer one.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use bstd_protocol::Standing;
use parking_lot::Mutex;
use tokio::sync::watch;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

pub struct Lifecycle {
    /// Where the daemon was started from. It stays put when the file is replaced.
    program: Option<PathBuf>,
    work: Mutex<Work>,
    stopping: watch::Sender<bool>,
}

#[derive(Default)]
struct Work {
    commands: usize,
    is_outdated: bool,
}

/// A command that is running.
pub struct CommandGuard<'a>(&'a Lifecycle);

impl Lifecycle {
    pub fn new() -> Self {
        Self {
            program: std::env::current_exe().ok(),
            work: Mutex::default(),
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
        self.work.lock().commands += 1;
        CommandGuard(self)
    }

    pub fn greet(&self, client_version: &str) -> Standing {
        let is_outdated = release(client_version) > release(VERSION) || self.is_replaced();
        let mut work = self.work.lock();
        work.is_outdated |= is_outdated;
        match *work {
            Work { is_outdated: false, .. } => Standing::Current,
            Work { commands: 1.., .. } => Standing::Finishing,
            Work { commands: 0, .. } => {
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
        let mut work = self.0.work.lock();
        work.commands -= 1;
        if work.is_outdated && work.commands == 0 {
            self.0.stop();
        }
    }
}

fn release(version: &str) -> Vec<u64> {
    version.split(['.', '-', '+']).map_while(|number| number.parse().ok()).collect()
}
