//! Carries out commands: it finds what is cached, and runs the jobs that make the rest.
//!
//! The [`Engine`] lives as long as the daemon. The server makes a [`Request`] for each call, and hands it to
//! a function in [`commands`]. That runs on the call's thread, against one immutable graph. Its jobs run on
//! threads of their own.
//!
//! | Module | Is |
//! |---|---|
//! | `event` | What a request is told by its client, and tells it |
//! | `cache` | One cache folder: records, history, pins, quota, state folders |
//! | `exec` | Answering one action: action cache, local sandbox, cluster |
//! | `scheduler` | Running and sharing jobs, whatever they do |
//! | `engine` | What outlives a request: loaded projects, open caches, running jobs |
//! | `request` | One command's context, and the state of each element in it |
//! | `jobs` | One module for each kind of job |
//! | `commands` | The commands, and the steps that they share |
//!
//! A build goes from `commands::build` to its plan, which queues a `jobs::build` for each element on the
//! `scheduler`. That job has `exec` run the element's commands, and stores the artifact in the `cache`.
//!
//! Invariants:
//! - Each module uses only those above it in the table. A test checks that.
//! - Nothing here knows the wire: results and [`Event`]s are plain data, which the server converts.

mod cache;
pub mod commands;
mod engine;
mod event;
mod exec;
mod jobs;
mod request;
mod scheduler;

pub use cache::RemoteActions;
pub use cache::build_reports::{ChangedFile, CommandOutcome, FileOrigin, PathChange, RunReason};
pub use engine::Engine;
pub use event::{
    ChangedPaths, Choice, Event, FailedBuildTree, GivenRemotes, Invocation, JobId, JobKind, JobState,
    NotPushed, Observer, QueueCounts, ReusedResult, RoundOutcome, SchedulerControl, Summary,
};
pub use request::{Pipeline, Request, RequestObserver, Selection, State, Target};
