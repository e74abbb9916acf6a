//! `watch`: a round of building, or a report of keys and states, after each change.
//!
//! The call's thread waits for changes and loads. Each round runs on a thread of its own, so that the
//! next can cut it short.

mod checkout_folder;
mod debouncer;
mod reloader;
mod round;
mod round_inputs;

pub use reloader::ResolveInvocation;

use std::convert::Infallible;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, ScopedJoinHandle};

use bstd_base::{Cancel, Domain, Error, Result};

use crate::event::Event;
use crate::request::{Pipeline, Request};
use crate::scheduler::{CacheListener, STACK_BYTES};
use reloader::Reloader;
use round::Rounds;
use round_inputs::{RoundInputs, RoundKeys};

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
pub fn watch(request: &Request, resolve_invocation: ResolveInvocation, watch: Watch) -> Result<Infallible> {
    // Each round has a lease of its own.
    request.lease.end();
    let reloader = Reloader::new(request, resolve_invocation, watch.targets)?;
    let rounds = &Rounds::new(request, watch, reloader.debouncer.clone())?;
    thread::scope(|scope| {
        let (mut number, mut last_inputs, mut current) = (0, None, None);
        let mut last_keys: Option<Arc<RoundKeys>> = None;
        reloader.on_each_change(|changed, loaded| {
            let round_inputs = RoundInputs::of(loaded.as_ref());
            if !rounds.must_repeat() && last_inputs.as_ref() == Some(&round_inputs) {
                return;
            }
            drop(current.take());
            rounds.forget_repeat();
            if let RoundInputs::Loaded(keys) = &round_inputs
                && let Some(earlier) = last_keys.replace(keys.clone())
            {
                rounds.detached_jobs.abandon(|job| keys.outdates(&earlier, job));
            }
            last_inputs = Some(round_inputs);
            number += 1;
            request.observer.event(Event::RoundStarted { round: number, changed: &changed });
            let started = loaded.and_then(|loaded| {
                let cancel = loaded.request.cancel.clone();
                let span = tracing::info_span!("round", number);
                let thread = thread::Builder::new().name("round".to_owned()).stack_size(STACK_BYTES);
                let thread = thread
                    .spawn_scoped(scope, move || span.in_scope(|| rounds.run(number, loaded)))
                    .map_err(|error| {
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
    resolve_invocation: ResolveInvocation,
    targets: &[String],
    mut report: impl FnMut(Result<Pipeline>),
) -> Result<Infallible> {
    request.lease.end();
    let reloader = Reloader::new(request, resolve_invocation, targets)?;
    request.engine.jobs.cache_listeners.add(&(reloader.debouncer.clone() as Arc<dyn CacheListener>));
    reloader.on_each_change(|_, loaded| match loaded {
        Ok(loaded) => report(Pipeline::new(&loaded.request, loaded.graph)),
        Err(error) => report(Err(error)),
    })
}
