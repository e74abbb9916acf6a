//! `watch`: builds again after each change. [`elements`] only reports keys and states.
//!
//! - A round is one build, with the checkout and the command that follow it. [`Rounds`] runs them.
//! - The [`debouncer`] sleeps until files have changed and then stopped changing.
//! - The [`Reloader`] then makes a new `Request`, and loads the targets again.
//! - [`RoundInputs`] tells whether that load differs from the last, and so needs a round.
//! - A [`checkout_folder`] is kept equal to the latest result.
//!
//! The call's thread waits and loads. Each round runs on a thread of its own, so that the next can cancel it.
//!
//! Invariants:
//! - At most one round runs at a time, and it builds exactly the graph that it was started for.
//! - A cancelled round's jobs keep running if the next round needs the same result.
//! - An error in the project ends the round, and not the watch.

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

pub struct WatchOptions<'a> {
    pub targets: &'a [String],
    /// Builds the targets.
    pub build: &'a (dyn Fn(&Request) -> Result<()> + Sync),
    /// A folder to keep up to date with the result.
    pub checkout: Option<PathBuf>,
    /// Overwrite what is in that folder.
    pub force: bool,
    /// The command to run in each result, with its standard streams.
    pub command: Option<(Vec<String>, [OwnedFd; 3])>,
}

/// The thread of a running round. Dropping it cancels the round and waits for it.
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

/// Runs a round now and after each change. Returns only an error: it could not start, or was cancelled.
pub fn watch(
    request: &Request,
    resolve_invocation: ResolveInvocation,
    watch: WatchOptions,
) -> Result<Infallible> {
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
            rounds.clear_repeat();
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

/// Calls `report` now, and whenever a key or a state may have changed. Builds nothing.
pub fn elements(
    request: &Request,
    resolve_invocation: ResolveInvocation,
    targets: &[String],
    mut report: impl FnMut(Result<Pipeline>),
) -> Result<Infallible> {
    let reloader = Reloader::new(request, resolve_invocation, targets)?;
    request.engine.jobs.cache_listeners.add(&(reloader.debouncer.clone() as Arc<dyn CacheListener>));
    reloader.on_each_change(|_, loaded| match loaded {
        Ok(loaded) => report(Pipeline::new(&loaded.request, loaded.graph)),
        Err(error) => report(Err(error)),
    })
}
