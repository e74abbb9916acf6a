//! Schedules and runs the work behind each command: tracking, fetches, builds, checkouts and shells.
//!
//! A [`Request`] runs on its caller's thread against one immutable graph. Its jobs run on threads of
//! their own, and are shared with any other request that needs the same result.

mod assembly;
mod assets;
mod cache;
pub mod commands;
mod engine;
mod event;
mod execution;
mod explain;
mod fallback_builds;
mod history;
mod host;
mod incremental;
mod jobs;
mod local_sandbox;
mod mishap;
mod pipeline;
mod recent;
mod remotes;
mod request;
mod reuse;
mod runner;
mod scheduler;
mod scripts;
mod socket;
mod sources;
mod steering;
mod targets;
mod tracking;
mod upkeep;
mod user_file;
mod workspaces;

pub use engine::Engine;
pub use event::{Action, ChangedPaths, Event, JobId, JobState, Observer, QueueCounts, RoundOutcome, Summary};
pub use execution::RemoteActions;
pub use explain::{Cause, CauseKind, TracedCause};
pub use pipeline::{Pipeline, Selection, State};
pub use remotes::GivenRemotes;
pub use request::{Invocation, Request};
pub use steering::{Choice, FailedBuildTree, Steering};
pub use targets::Target;
