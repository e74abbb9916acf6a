//! Runs jobs and shares them between requests, whatever the jobs do.
//!
//! - A [`Job`] is a closure that gets a [`JobContext`] and returns an [`Outcome`].
//! - A [`Scheduler`] runs the jobs of one request, by priority and within `fetchers`, `builders` and
//!   `pushers`. It runs on the request's thread.
//! - A [`Plan`] is the command's side: it makes each job, and queues those that follow from its result.
//! - The [`JobTable`] is the daemon's. It has the running jobs of all requests, and shares the builders
//!   between them.
//!
//! [`Scheduler::run`] starts what is ready through [`JobTable::start`], then sleeps until a job ends, a
//! builder is free or the user answers. If an equal job is running already, the request subscribes to that
//! one, and gets its messages and its result.
//!
//! Invariants:
//! - A job is cancelled when its last subscriber leaves, and not before.
//! - A job is suspended while all its subscribers are. A suspended request starts no job.
//! - A job owns all that it uses, since the request that started it may end first.
//! - When `run` returns, none of its jobs is running, unless watch mode has taken it over as one of the
//!   [`DetachedJobs`].

mod builders;
mod cache_space;
mod context;
mod detached;
mod job;
mod job_table;
mod log;
mod plan;
mod questions;
mod requester;
mod retry;
mod start;

pub(crate) use context::JobContext;
pub(crate) use detached::DetachedJobs;
pub use job::ChangedRef;
pub(crate) use job::{Job, Outcome, log_folder};
pub(crate) use job_table::{CacheListener, JobTable, STACK_BYTES};
pub(crate) use plan::Plan;
pub(crate) use requester::Requester;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use bstd_base::{Cancel, Domain, Error, Result};
use bstd_graph::config::OnError;
use rustc_hash::FxHashMap;

use crate::event::{ControlMessage, Event, JobKind, QueueCounts};
use job_table::Subscription;
use questions::Question;

/// A group of queues that share one limit on running jobs.
#[derive(Clone, Copy, PartialEq)]
enum Pool {
    Builders,
    Fetchers,
    Pushers,
}

impl Pool {
    fn limit(self, requester: &Requester) -> usize {
        let config = &requester.invocation.config;
        let limit = match self {
            Self::Builders => config.builders,
            Self::Fetchers => config.fetchers,
            Self::Pushers => config.pushers,
        };
        // Zero means no limit.
        if limit == 0 { usize::MAX } else { limit as usize }
    }
}

struct Queue<T> {
    kind: JobKind,
    pool: Pool,
    running: usize,
    ready: BinaryHeap<Reverse<(usize, T)>>,
    counts: QueueCounts,
}

/// Which jobs may still start.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum StopMode {
    None,
    /// Only the pushes of what has been built.
    AfterPushes,
    Now,
}

enum Wakeup<T> {
    Ended(JobKind, T, Duration, Result<Outcome>),
    Cancelled,
    /// A builder may be free.
    Builders,
    /// The request was suspended or resumed.
    Suspension,
    Control(ControlMessage),
}

impl<T: Send + 'static> Wakeup<T> {
    fn on_end(
        sender: &mpsc::Sender<Self>,
        kind: JobKind,
        item: T,
    ) -> impl FnOnce(Result<Outcome>) + Send + use<T> {
        let (sender, start) = (sender.clone(), Instant::now());
        move |result| drop(sender.send(Self::Ended(kind, item, start.elapsed(), result)))
    }
}

/// Runs one request's jobs. `T` identifies a job within its queue.
pub(crate) struct Scheduler<'a, T> {
    requester: Requester<'a>,
    queues: Vec<Queue<T>>,
    running: FxHashMap<(JobKind, T), Subscription>,
    stop: StopMode,
    error: Option<Error>,
    /// The unanswered questions, of which the client has seen the first. No job starts while there is one.
    questions: VecDeque<Question<T>>,
    asks_about_failures: bool,
}

impl<'a, T: Copy + Ord + std::hash::Hash + Send + 'static> Scheduler<'a, T> {
    pub fn new(requester: Requester<'a>, kinds: &[JobKind]) -> Self {
        let queue = |&kind: &JobKind| {
            let pool = match kind {
                JobKind::Build => Pool::Builders,
                JobKind::Track | JobKind::Fetch | JobKind::Pull => Pool::Fetchers,
                JobKind::Push | JobKind::SourcePush => Pool::Pushers,
            };
            Queue { kind, pool, running: 0, ready: BinaryHeap::new(), counts: QueueCounts::default() }
        };
        Self {
            requester,
            queues: kinds.iter().map(queue).collect(),
            running: FxHashMap::default(),
            stop: StopMode::None,
            error: None,
            questions: VecDeque::new(),
            asks_about_failures: false,
        }
    }

    fn queue(&mut self, kind: JobKind) -> &mut Queue<T> {
        self.queues
            .iter_mut()
            .find(|queue| queue.kind == kind)
            .expect("the scheduler was made with this kind")
    }

    /// Queues a job. The lowest `priority` starts first. Panics unless the scheduler was made with `kind`.
    pub fn enqueue(&mut self, kind: JobKind, priority: usize, item: T) {
        self.queue(kind).ready.push(Reverse((priority, item)));
    }

    pub fn has(&self, kind: JobKind) -> bool {
        self.queues.iter().any(|queue| queue.kind == kind)
    }

    /// Counts a job that is not needed, if there is a queue for it.
    pub fn skip(&mut self, kind: JobKind) {
        self.queues.iter_mut().filter(|queue| queue.kind == kind).for_each(|queue| queue.counts.skipped += 1);
    }

    pub fn counts(&self) -> Vec<(JobKind, QueueCounts)> {
        self.queues.iter().map(|queue| (queue.kind, queue.counts)).collect()
    }

    /// Runs the queued jobs, and those that `plan` adds, until all have ended or been detached.
    pub fn run(&mut self, plan: &mut dyn Plan<T>) -> Result<()> {
        let (sender, wakeups) = mpsc::channel();
        let on_cancel = sender.clone();
        let _registration = self.requester.cancel.on_cancel(move || drop(on_cancel.send(Wakeup::Cancelled)));
        let (observer, on_control) = (self.requester.observer.clone(), sender.clone());
        let listening = observer
            .control()
            .and_then(|it| it.listen(move |message| drop(on_control.send(Wakeup::Control(message)))));
        self.asks_about_failures = listening.is_some() && observer.decides_failures();
        let (limit, on_free) = (Pool::Builders.limit(&self.requester), sender.clone());
        let share = self.requester.jobs.builders.join(limit, move || drop(on_free.send(Wakeup::Builders)));
        let (suspension, on_change) = (self.requester.cancel.suspension.clone(), sender.clone());
        let _callback = suspension.on_change(move |_| drop(on_change.send(Wakeup::Suspension)));
        loop {
            let is_suspended = suspension.is_suspended();
            share.set_suspended(is_suspended);
            let started =
                self.requester.cancel.check().and_then(|()| {
                    if is_suspended { Ok(()) } else { self.start_ready(plan, &share, &sender) }
                });
            started.unwrap_or_else(|error| self.abort(error));
            if is_suspended || !self.is_waiting_for_builder() {
                share.stop_waiting();
                let is_held_back = is_suspended && self.may_start_more();
                if self.running.is_empty() && self.questions.is_empty() && !is_held_back {
                    break;
                }
            }
            self.report_queues(plan);
            let handled = match wakeups.recv() {
                Ok(Wakeup::Ended(kind, item, duration, result)) => {
                    plan.ended(kind, item, duration);
                    self.handle_job_end(plan, kind, item, result)
                }
                Ok(Wakeup::Control(message)) => self.handle_control(plan, message),
                Ok(Wakeup::Cancelled | Wakeup::Builders | Wakeup::Suspension) | Err(_) => Ok(()),
            };
            handled.unwrap_or_else(|error| self.abort(error));
        }
        drop(listening);
        observer.event(Event::Queues(&[]));
        let has_unhandled_interrupt =
            wakeups.try_iter().any(|wake| matches!(wake, Wakeup::Control(ControlMessage::Interrupt)));
        self.error.take().or_else(|| has_unhandled_interrupt.then(Cancel::error)).map_or(Ok(()), Err)
    }

    fn may_start_more(&self) -> bool {
        self.stop != StopMode::Now && self.queues.iter().any(|it| !it.ready.is_empty())
    }

    fn is_waiting_for_builder(&self) -> bool {
        self.stop == StopMode::None
            && self.questions.is_empty()
            && self.queues.iter().any(|it| it.pool == Pool::Builders && !it.ready.is_empty())
    }

    fn report_queues(&self, plan: &dyn Plan<T>) {
        let remaining = |it: &Queue<T>| it.running + it.ready.len() + plan.blocked(it.kind);
        let queues: Vec<_> = self.queues.iter().map(|it| (it.kind, it.counts, remaining(it))).collect();
        self.requester.observer.event(Event::Queues(&queues));
    }

    fn handle_job_end(
        &mut self,
        plan: &mut dyn Plan<T>,
        kind: JobKind,
        item: T,
        result: Result<Outcome>,
    ) -> Result<()> {
        self.running.remove(&(kind, item));
        let queue = self.queue(kind);
        queue.running -= 1;
        match result {
            Ok(outcome) => {
                *if outcome.skip_reason().is_some() {
                    &mut queue.counts.skipped
                } else {
                    &mut queue.counts.processed
                } += 1;
                return plan.succeeded(self, kind, item, outcome);
            }
            // Its work is not done, so the request must not succeed, whoever cancelled it.
            Err(error) if Cancel::caused(&error) => drop(self.error.get_or_insert(error)),
            Err(error) => {
                queue.counts.failed += 1;
                *self.requester.last_job_error.lock() = Some(error.clone());
                return match self.stop {
                    _ if plan.continues_after_failure(kind) => {
                        self.accept_failure(plan, kind, item, OnError::Continue)
                    }
                    StopMode::None if self.asks_about_failures => {
                        self.ask(plan, Question::Failure(kind, item))
                    }
                    _ => self.accept_failure(plan, kind, item, self.requester.invocation.config.on_error),
                };
            }
        }
        Ok(())
    }

    fn accept_failure(
        &mut self,
        plan: &mut dyn Plan<T>,
        kind: JobKind,
        item: T,
        then: OnError,
    ) -> Result<()> {
        // The message is empty because the job's own event has already reported the error.
        let failure = self.error.get_or_insert_with(|| Error::new(Domain::Stream, "")).clone();
        match then {
            OnError::Continue => {}
            OnError::Quit => self.stop = self.stop.max(StopMode::AfterPushes),
            OnError::Terminate => return Err(failure),
        }
        plan.failed(self, kind, item)
    }

    fn abort(&mut self, error: Error) {
        self.stop = StopMode::Now;
        self.error = Some(error);
        self.questions.clear();
        match self.requester.detached_jobs.filter(|_| self.requester.cancel.is_cancelled()) {
            Some(detached) => {
                self.running.drain().for_each(|(_, subscription)| detached.detach(subscription))
            }
            None => self.running.values().for_each(Subscription::abandon),
        }
    }
}
