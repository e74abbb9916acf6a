//! `watch`: a round of building, or a report of keys and states, after each change.
//!
//! The call's thread waits for changes and loads. Each round runs on a thread of its own, so that the
//! next can cut it short.

mod alarm;
mod lookout;
mod mirror;
mod outlook;
mod round;

use std::convert::Infallible;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, ScopedJoinHandle};

pub(crate) use alarm::Alarm;
use bstd_base::{Cancel, Domain, Error, Result};
use lookout::Lookout;
pub use lookout::Reinvoke;
use outlook::{Goal, Outlook};
use round::Rounds;

use crate::jobs::STACK_BYTES;
use crate::{Event, Pipeline, Request};

pub struct Watch<'a> {
    pub targets: &'a [String],
    /// Builds the targets.
    pub build: &'a (dyn Fn(&Request) -> Result<()> + Sync),
    /// A folder to keep up to date with the result.
    pub checkout: Option<PathBuf>,
    /// Overwrite what is in that folder.
    pub force: bool,
    /// What to run in each result, with its standard streams.
    pub command: Option<(Vec<String>, [OwnedFd; 3])>,
}

/// Stops its round when dropped.
struct RoundThread<'scope> {
    cancel: Cancel,
    thread: Option<ScopedJoinHandle<'scope, ()>>,
}

impl Drop for RoundThread<'_> {
    fn drop(&mut self) {
        self.cancel.cancel();
        let _ = self.thread.take().map(ScopedJoinHandle::join);
    }
}

/// Ends only with an error: that the watch cannot begin, or was cancelled.
pub fn watch(request: &Request, reinvoke: Reinvoke, watch: Watch) -> Result<Infallible> {
    // Each round has a lease of its own.
    request.lease.end();
    let lookout = Lookout::new(request, reinvoke, watch.targets)?;
    let rounds = &Rounds::new(request, watch, lookout.alarm.clone())?;
    thread::scope(|scope| {
        let (mut number, mut last_outlook, mut current) = (0, None, None);
        let mut last_goal: Option<Arc<Goal>> = None;
        lookout.keep_watch(|changed, sighting| {
            let outlook = Outlook::of(sighting.as_ref());
            if !rounds.must_repeat() && last_outlook.as_ref() == Some(&outlook) {
                return;
            }
            drop(current.take());
            rounds.forget_repeat();
            if let Outlook::Loaded(goal) = &outlook
                && let Some(earlier) = last_goal.replace(goal.clone())
            {
                rounds.parking.abandon(|job| goal.outdates(&earlier, job));
            }
            last_outlook = Some(outlook);
            number += 1;
            request.observer.event(Event::RoundStarted { round: number, changed: &changed });
            let started = sighting.and_then(|sighting| {
                let cancel = sighting.request.cancel.clone();
                let thread = thread::Builder::new().name("round".to_owned()).stack_size(STACK_BYTES);
                let thread =
                    thread.spawn_scoped(scope, move || rounds.run(number, sighting)).map_err(|error| {
                        Error::new(Domain::Stream, format!("Could not start a round: {error}"))
                    })?;
                Ok(RoundThread { cancel, thread: Some(thread) })
            });
            current = started.map_err(|error| rounds.fail(number, error)).ok();
        })
    })
}

/// Builds nothing. Calls `report` now, and whenever a key or a state may have changed.
pub fn elements(
    request: &Request,
    reinvoke: Reinvoke,
    targets: &[String],
    mut report: impl FnMut(Result<Pipeline>),
) -> Result<Infallible> {
    request.lease.end();
    let lookout = Lookout::new(request, reinvoke, targets)?;
    request.engine.jobs.cache_alarms.add(&lookout.alarm);
    lookout.keep_watch(|_, sighting| match sighting {
        Ok(sighting) => report(Pipeline::new(&sighting.request, sighting.graph)),
        Err(error) => report(Err(error)),
    })
}
