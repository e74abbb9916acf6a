//! What passes between a request and its client.
//!
//! An [`Invocation`] comes in with the request. [`Event`]s go out to its [`Observer`] while it runs. A client
//! at a terminal can also interrupt it and answer its questions, through a [`SchedulerControl`].

mod control;
mod invocation;

pub(crate) use control::ControlMessage;
pub use control::{Choice, FailedBuildTree, SchedulerControl};
pub use invocation::{GivenRemotes, Invocation};

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bstd_base::{Error, Message, Progress, Subject};
use serde::{Deserialize, Serialize};

/// What a job does. A scheduler has one queue for each kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum JobKind {
    Track,
    Fetch,
    Build,
    Pull,
    Push,
    SourcePush,
}

impl JobKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Track => "track",
            Self::Fetch => "fetch",
            Self::Build => "build",
            Self::Pull => "pull",
            Self::Push => "push",
            Self::SourcePush => "src-push",
        }
    }
}

/// Names a job to the client.
#[derive(Clone, Debug)]
pub struct JobId {
    pub kind: JobKind,
    pub element: Subject,
}

#[derive(Clone, Debug)]
pub enum JobState {
    Started,
    Succeeded,
    /// There turned out to be nothing to do, for this reason.
    Skipped(&'static str),
    Failed(Error),
    Cancelled,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct QueueCounts {
    pub processed: usize,
    pub skipped: usize,
    pub failed: usize,
}

/// The totals that end a command.
pub struct Summary {
    /// The number of elements in the pipeline.
    pub total: usize,
    /// The number of elements that the command worked on.
    pub session: usize,
    pub queues: Vec<(JobKind, QueueCounts)>,
    /// The longest chain of jobs that each waited for the one before, with their times.
    pub critical_path: Vec<(JobKind, Arc<str>, Duration)>,
    pub not_pushed: Vec<NotPushed>,
    /// The elements whose builds ran no command.
    pub reused: Vec<(Arc<str>, ReusedResult)>,
}

/// The earlier build whose result a build took.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReusedResult {
    /// The name of its artifact.
    pub artifact: String,
    /// How long its commands ran.
    pub saved: Duration,
    /// Whether files were staged that differ from its own, and that it did not read.
    pub is_by_reads: bool,
}

/// The elements whose artifacts, or whose sources, a build could not push to every server.
pub struct NotPushed {
    pub kind: JobKind,
    pub elements: Vec<Arc<str>>,
    /// The command line that pushes them.
    pub command: Vec<String>,
}

/// Something that a request reports to its client while it runs.
pub enum Event<'a> {
    Message {
        job: Option<&'a JobId>,
        message: &'a Message,
    },
    Job {
        job: &'a JobId,
        state: &'a JobState,
        log_file: &'a Path,
        elapsed: Option<Duration>,
    },
    Output {
        job: &'a JobId,
        bytes: &'a [u8],
    },
    Progress {
        job: &'a JobId,
        progress: Progress,
    },
    /// The queues, each with its number of remaining jobs. Empty when the scheduler has finished.
    Queues(&'a [(JobKind, QueueCounts, usize)]),
    /// Asks the user what to do after `job` failed, or with no job after an interruption.
    Question {
        job: Option<&'a JobId>,
        build_tree: Option<&'a FailedBuildTree>,
    },

    Summary(&'a Summary),
    RoundStarted {
        round: u64,
        changed: &'a ChangedPaths,
    },
    RoundEnded {
        round: u64,
        outcome: &'a RoundOutcome,
        elapsed: Duration,
    },
    CommandEnded {
        exit_code: Option<i32>,
    },
    Idle,
}

/// The first few paths that changed.
#[derive(Default)]
pub struct ChangedPaths {
    pub paths: Vec<PathBuf>,
    pub truncated: bool,
}

pub enum RoundOutcome {
    Succeeded,
    /// The round failed. `task` is the error of the last job that failed.
    Failed {
        error: Error,
        task: Option<Error>,
    },
    /// The round was cancelled by a new change, or by the end of the watch.
    Superseded,
}

/// Receives a request's events. It must not block, since jobs that other clients wait for call it.
pub trait Observer: Send + Sync {
    fn event(&self, event: Event);

    /// The channel for the user's answers, if the client is interactive.
    fn control(&self) -> Option<&SchedulerControl> {
        None
    }

    /// Whether the user is asked what to do after a failure, instead of following `on-error`.
    fn decides_failures(&self) -> bool {
        false
    }
}
