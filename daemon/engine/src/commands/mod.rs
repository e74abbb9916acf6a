//! The commands, one to a module.

pub mod artifact;
pub mod build;
pub mod catalog;
pub mod checkout;
pub mod doctor;
pub mod editor;
pub mod fetch;
pub mod incremental;
pub mod names;
pub mod query;
pub mod share;
pub mod shell;
pub mod source_checkout;
pub mod track;
pub mod upkeep;
pub mod verify;
pub mod watch;
pub mod why;
pub mod workspace;

use bstd_base::{Reason, Result};
use bstd_graph::Scope;

use crate::{Action, Event, Pipeline, QueueCounts, Request, Summary};

impl Request {
    /// Runs `prepare` again if a local source changed between being hashed and being stored.
    fn settled<T>(&self, mut prepare: impl FnMut() -> Result<T>) -> Result<T> {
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
    fn announce(&self) {
        self.request.observer.event(Event::Plan(self));
    }

    fn summary(&self, session: usize, queues: Vec<(Action, QueueCounts)>) -> Summary {
        Summary {
            total: self.graph.walk(&self.targets, Scope::All).len(),
            session,
            queues,
            critical_path: Vec::new(),
        }
    }

    fn summarize(&self, session: usize, queues: Vec<(Action, QueueCounts)>) {
        self.request.observer.event(Event::Summary(&self.summary(session, queues)));
    }
}
