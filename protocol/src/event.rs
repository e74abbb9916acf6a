//! The events that the daemon sends while a call runs.

use std::path::PathBuf;

use crate::{ElementChanges, ElementInfo, ErrorReport, ReusedBuild, RoundEnded, RoundStarted};

/// The method name of a [`Notification`].
pub const EVENT: &str = "event";

wire! {
    /// The parameters of an `event` notification.
    pub struct Notification {
        /// The id of the call that the event belongs to.
        pub request: serde_json::Value,
        /// Counts a call's events from 0. A gap means that a slow reader lost some; the log files have them.
        pub sequence: u64,
        /// Microseconds since the Unix epoch.
        pub time: u64,
        pub event: Event,
    }

    #[serde(tag = "type", rename_all = "kebab-case")]
    pub enum Event {
        /// The user's logging configuration: the first event, once that is loaded.
        Settings(LogSettings),
        /// What a command that runs jobs is about to work on.
        Plan(Plan),
        Message(Message),
        Job(JobUpdate),
        /// Text that a job wrote to its log.
        Output { job: JobId, text: String },
        /// How far a job's transfer has come, a few times a second.
        Progress { job: JobId, done_bytes: u64, total_bytes: u64, bytes_per_second: u64 },
        /// The job counts of an interactive call. It is empty when no job is left for now.
        Queues { queues: Vec<QueueProgress> },
        /// No job of an interactive call starts until `answer` or `cancel` comes.
        Question(JobQuestion),
        /// Follows `plan`, when no job is left.
        Summary(Summary),
        /// A watch has begun, or a change has altered a key or an error.
        RoundStarted(RoundStarted),
        /// Comes after the checkout, and before the command.
        RoundEnded(RoundEnded),
        /// A watch's command is over. It has no exit code if it was cut short or could not start.
        CommandEnded { exit_code: Option<i32> },
        /// A watch has nothing to do until the next change.
        Idle,
        /// The elements that `watch.elements` found changed. One follows `load-failed` even if no element
        /// changed.
        Elements(ElementChanges),
        /// `watch.elements` cannot load its targets for now.
        LoadFailed { error: ErrorReport },
        /// An event from a later release.
        #[serde(other)]
        Unknown,
    }

    pub struct LogSettings {
        pub log_directory: PathBuf,
        pub key_length: u32,
        pub verbose: bool,
        pub debug: bool,
        pub error_lines: u32,
        pub message_lines: u32,
        pub element_format: String,
        pub message_format: String,
    }

    pub struct Plan {
        pub targets: Vec<String>,
        /// The settings in force, as label and value.
        pub settings: Vec<(String, String)>,
        /// The top-level project first.
        pub projects: Vec<ProjectInfo>,
        /// The targets and all of their dependencies, with the fields that `element_format` names.
        pub elements: Vec<ElementInfo>,
    }

    pub struct ProjectInfo {
        pub name: String,
        pub directory: PathBuf,
        pub junction: Option<String>,
        /// The place that first named the junction.
        pub loaded_by: Option<String>,
        pub options: Vec<(String, String)>,
        /// The kinds in use, each with where it comes from.
        pub element_plugins: Vec<(String, String)>,
        pub source_plugins: Vec<(String, String)>,
    }

    pub struct Message {
        pub level: Level,
        pub text: String,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub detail: Option<String>,
        /// The element that the message is about, outside a job.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub element: Option<String>,
        /// That element's cache key, if it is known.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub key: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub job: Option<JobId>,
        /// How long the activity took, in microseconds, on `success` and `failure`.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub elapsed: Option<u64>,
    }

    /// `start` opens an activity, and `success` or `failure` closes it.
    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum Level {
        Debug,
        Status,
        Info,
        Warning,
        Error,
        Start,
        Success,
        Failure,
    }

    pub struct JobId {
        /// Such as `fetch` or `build`.
        pub action: String,
        pub element: String,
        pub key: Option<String>,
    }

    pub struct JobUpdate {
        pub job: JobId,
        pub state: JobState,
        pub log_file: PathBuf,
        /// How long the job took, in microseconds, once it has ended.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub elapsed: Option<u64>,
        /// Why the job failed.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub error: Option<ErrorReport>,
        /// Why the job was skipped.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub reason: Option<String>,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum JobState {
        Started,
        Succeeded,
        Skipped,
        Failed,
        Cancelled,
    }

    pub struct Summary {
        /// The number of targets and dependencies.
        pub total: usize,
        /// How many of them the command needed.
        pub session: usize,
        pub queues: Vec<QueueSummary>,
        /// For a build: the longest chain of jobs that each waited for the one before.
        #[serde(default)]
        pub critical_path: Vec<TimedJob>,
        /// For a build: what did not reach every server that it was meant for.
        #[serde(default)]
        pub not_pushed: Vec<NotPushed>,
        /// For a build: the elements that took an earlier result. The build queue counts them as processed.
        #[serde(default)]
        pub reused: Vec<ReusedBuild>,
    }

    pub struct NotPushed {
        /// `push` for artifacts, `src-push` for sources.
        pub action: String,
        pub elements: Vec<String>,
        /// The command line that pushes them, from the same working directory.
        pub command: Vec<String>,
    }

    pub struct TimedJob {
        pub action: String,
        pub element: String,
        /// In microseconds.
        pub elapsed: u64,
    }

    pub struct QueueProgress {
        #[serde(flatten)]
        pub ended: QueueSummary,
        /// The jobs that run, or are known to be needed.
        pub remaining: usize,
    }

    pub struct JobQuestion {
        /// The job that failed; none after `interrupt`.
        pub job: Option<JobId>,
        pub build_tree: Option<FailedBuildTree>,
    }

    /// The arguments for `shell` that enter the build tree of a failed build.
    pub struct FailedBuildTree {
        pub artifact: String,
        /// The project's shell.
        pub command: Vec<String>,
    }

    pub struct AnswerParams {
        /// The id of a call made on the same connection.
        pub request: serde_json::Value,
        /// By default, what a call that is not interactive would do.
        pub choice: Option<Choice>,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum Choice {
        /// Run everything that does not need a failed job.
        Continue,
        /// Let running jobs finish, and start no more.
        Quit,
        /// End running jobs.
        Terminate,
        /// Run the failed job again.
        Retry,
    }

    pub struct QueueSummary {
        /// Such as `fetch` or `build`.
        pub action: String,
        pub processed: usize,
        pub skipped: usize,
        pub failed: usize,
    }
}
