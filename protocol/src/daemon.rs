//! Calls about the daemon itself.

use std::path::PathBuf;

use crate::ProcessContext;

wire! {
    #[derive(Default)]
    pub struct NoParams {}

    pub struct DaemonStatus {
        pub pid: u32,
        pub version: String,
        pub socket: PathBuf,
        pub uptime_seconds: u64,
        /// Open connections, the asking one included.
        pub clients: usize,
        /// Jobs that are running.
        pub jobs: usize,
        /// Folders under an inotify watch.
        pub watches: usize,
        /// The projects held in memory.
        pub projects: Vec<PathBuf>,
        #[serde(default)]
        pub running: Vec<RunningJob>,
        /// Paths that no watch covers, and that each request therefore checks.
        #[serde(default)]
        pub polled: usize,
        /// The daemon's resident memory.
        #[serde(default)]
        pub memory_bytes: u64,
        /// As in the result of `daemon.greet`.
        #[serde(default)]
        pub context: Option<ProcessContext>,
    }

    pub struct RunningJob {
        pub action: String,
        pub element: String,
        /// In microseconds.
        pub elapsed: u64,
    }

    pub struct GreetParams {
        /// The release of bstd that the client was written for.
        pub version: String,
    }

    pub struct GreetResult {
        pub standing: Standing,
        /// What the daemon was started with, and so runs requests with. None if it is meant for any client.
        #[serde(default)]
        pub context: Option<ProcessContext>,
    }

    /// Whether the daemon is outdated. It is if the client is newer, or its own program has been replaced on
    /// the disk.
    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum Standing {
        Current,
        /// Outdated and idle: it closes the connection and ends.
        Leaving,
        /// Outdated and busy: it ends when its running calls have finished.
        Finishing,
    }

    pub struct Checkup {
        pub checks: Vec<Check>,
    }

    pub struct Check {
        pub name: String,
        pub health: Health,
        pub finding: String,
        pub fix: Option<String>,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum Health {
        Good,
        /// Something is slower, or only some projects work.
        Limited,
        /// Nothing can be built.
        Broken,
    }

    pub struct CancelParams {
        /// The id of a call made on the same connection.
        pub request: serde_json::Value,
    }

    pub struct CancelResult {
        /// False if no such call was running.
        pub cancelled: bool,
    }
}
