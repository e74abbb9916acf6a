//! The commands, by subject. Each is a function that takes a [`Request`] and returns plain data.
//!
//! A command finds its targets through [`targets`], asks a [`Pipeline`] what is cached, and runs jobs on a
//! scheduler. [`fetch`] is the shortest that does all three. [`explain`] is shared by `why` and `build
//! --dry-run`.

pub mod artifact;
pub mod build;
pub mod cache;

pub mod checkout;
pub mod doctor;
pub mod editor;
pub mod explain;
pub mod fetch;
pub mod incremental;
pub mod names;
mod output;
pub mod push_pull;
pub mod query;
pub mod shell;
pub mod source_checkout;
mod targets;
pub mod track;
pub mod verify;
pub mod watch;
pub mod why;
pub mod workspace;

use bstd_base::{Reason, Result};
use bstd_graph::Scope;

use crate::event::{Event, JobKind, QueueCounts, Summary};
use crate::request::{Pipeline, Request};

impl Request {
    /// Runs `prepare` again if a local source changed between being hashed and being stored.
    fn retry_if_sources_change<T>(&self, mut prepare: impl FnMut() -> Result<T>) -> Result<T> {
        const TRIES: usize = 5;
        for _ in 1..TRIES {
            match prepare() {
                Err(error) if error.has_reason(Reason::SourceChanged) => self.engine.files.sync(),
                outcome => return outcome,
            }
        }
        prepare()
    }
}

impl Pipeline<'_> {
    /// Sends the client the plan: the settings and elements that the command is about to work on.
    fn announce(&self) {
        self.request.observer.plan(self);
    }

    fn summary(&self, session: usize, queues: Vec<(JobKind, QueueCounts)>) -> Summary {
        Summary {
            total: self.graph.walk(&self.targets, Scope::All).len(),
            session,
            queues,
            critical_path: Vec::new(),
            not_pushed: Vec::new(),
            reused: Vec::new(),
        }
    }

    fn summarize(&self, session: usize, queues: Vec<(JobKind, QueueCounts)>) {
        self.request.observer.event(Event::Summary(&self.summary(session, queues)));
    }
}
