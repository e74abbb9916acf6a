//! Running one request's jobs, in order of priority and within its limits.

mod questions;
mod starting;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use bstd_base::{Cancel, Domain, Error, Result};
use bstd_graph::config::OnError;
use questions::Question;
use rustc_hash::FxHashMap;

use crate::jobs::{Job, Outcome, Ticket};
use crate::steering::Order;
use crate::{Action, Event, FailedBuildTree, QueueCounts, Request};

/// The queues of one pool share its limit.
#[derive(Clone, Copy, PartialEq)]
enum Pool {
    Builders,
    Fetchers,
    Pushers,
}

impl Pool {
    fn limit(self, request: &Request) -> usize {
        let config = request.config();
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
    action: Action,
    pool: Pool,
    running: usize,
    ready: BinaryHeap<Reverse<(usize, T)>>,
    counts: QueueCounts,
}

/// Whether more jobs start.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stop {
    None,
    /// What has been built is still pushed.
    AfterPushes,
    Now,
}

enum Wake<T> {
    Ended(Action, T, Duration, Result<Outcome>),
    Cancelled,
    /// A builder may be free.
    Builders,
    Order(Order),
}

impl<T: Send + 'static> Wake<T> {
    fn on_end(
        sender: &mpsc::Sender<Self>,
        action: Action,
        item: T,
    ) -> impl FnOnce(Result<Outcome>) + Send + use<T> {
        let (sender, start) = (sender.clone(), Instant::now());
        move |result| drop(sender.send(Self::Ended(action, item, start.elapsed(), result)))
    }
}

/// Says what the jobs are, and what follows from each.
pub(crate) trait Plan<T> {
    fn job(&mut self, action: Action, item: T) -> Result<Job>;

    /// Comes before [`Self::succeeded`] or [`Self::failed`].
    fn ended(&mut self, _action: Action, _item: T, _duration: Duration) {}

    fn succeeded(
        &mut self,
        _scheduler: &mut Scheduler<T>,
        _action: Action,
        _item: T,
        _outcome: Outcome,
    ) -> Result<()> {
        Ok(())
    }

    fn failed(&mut self, _scheduler: &mut Scheduler<T>, _action: Action, _item: T) -> Result<()> {
        Ok(())
    }

    /// Comes in place of [`Self::failed`], when the job is to run again.
    fn retry(&mut self, _action: Action, _item: T) {}

    /// What a failed job left to look around in.
    fn build_tree(&self, _action: Action, _item: T) -> Option<FailedBuildTree> {
        None
    }

    /// How many jobs wait for others before they are queued.
    fn blocked(&self, _action: Action) -> usize {
        0
    }
}

/// Jobs that do not depend on one another.
impl<T, F: FnMut(T) -> Result<Job>> Plan<T> for F {
    fn job(&mut self, _: Action, item: T) -> Result<Job> {
        self(item)
    }
}

pub(crate) struct Scheduler<'a, T> {
    request: &'a Request,
    queues: Vec<Queue<T>>,
    running: FxHashMap<(Action, T), Ticket>,
    stop: Stop,
    error: Option<Error>,
    /// The first has been asked. No job starts while there is one.
    questions: VecDeque<Question<T>>,
    asks_about_failures: bool,
}

impl<'a, T: Copy + Ord + std::hash::Hash + Send + 'static> Scheduler<'a, T> {
    pub fn new(request: &'a Request, actions: &[Action]) -> Self {
        let queue = |&action: &Action| {
            let pool = match action {
                Action::Build => Pool::Builders,
                Action::Track | Action::Fetch | Action::Pull => Pool::Fetchers,
                Action::Push | Action::SourcePush => Pool::Pushers,
            };
            Queue { action, pool, running: 0, ready: BinaryHeap::new(), counts: QueueCounts::default() }
        };
        Self {
            request,
            queues: actions.iter().map(queue).collect(),
            running: FxHashMap::default(),
            stop: Stop::None,
            error: None,
            questions: VecDeque::new(),
            asks_about_failures: false,
        }
    }

    fn queue(&mut self, action: Action) -> &mut Queue<T> {
        self.queues
            .iter_mut()
            .find(|queue| queue.action == action)
            .expect("the scheduler was made with this action")
    }

    /// The lowest `priority` starts first.
    pub fn enqueue(&mut self, action: Action, priority: usize, item: T) {
        self.queue(action).ready.push(Reverse((priority, item)));
    }

    pub fn has(&self, action: Action) -> bool {
        self.queues.iter().any(|queue| queue.action == action)
    }

    /// Counts a job that is not needed, if there is a queue for it.
    pub fn skip(&mut self, action: Action) {
        self.queues
            .iter_mut()
            .filter(|queue| queue.action == action)
            .for_each(|queue| queue.counts.skipped += 1);
    }

    pub fn counts(&self) -> Vec<(Action, QueueCounts)> {
        self.queues.iter().map(|queue| (queue.action, queue.counts)).collect()
    }

    /// Returns when none of its jobs is running any more, other than those parked for a later round.
    pub fn run(&mut self, plan: &mut dyn Plan<T>) -> Result<()> {
        let (sender, wakes) = mpsc::channel();
        let on_cancel = sender.clone();
        let _registration = self.request.cancel.on_cancel(move || drop(on_cancel.send(Wake::Cancelled)));
        let (observer, on_order) = (&self.request.observer, sender.clone());
        let listening = observer
            .steering()
            .and_then(|it| it.listen(move |order| drop(on_order.send(Wake::Order(order)))));
        self.asks_about_failures = listening.is_some() && observer.decides_failures();
        let (limit, on_free) = (Pool::Builders.limit(self.request), sender.clone());
        let claim =
            self.request.engine.jobs.builders.claim(limit, move || drop(on_free.send(Wake::Builders)));
        loop {
            let started = self.request.cancel.check().and_then(|()| self.start_ready(plan, &claim, &sender));
            started.unwrap_or_else(|error| self.abort(error));
            if !self.lacks_builder() {
                claim.rest();
                if self.running.is_empty() && self.questions.is_empty() {
                    break;
                }
            }
            self.report_queues(plan);
            let handled = match wakes.recv() {
                Ok(Wake::Ended(action, item, duration, result)) => {
                    plan.ended(action, item, duration);
                    self.conclude(plan, action, item, result)
                }
                Ok(Wake::Order(order)) => self.obey(plan, order),
                Ok(Wake::Cancelled | Wake::Builders) | Err(_) => Ok(()),
            };
            handled.unwrap_or_else(|error| self.abort(error));
        }
        drop(listening);
        observer.event(Event::Queues(&[]));
        let came_too_late = wakes.try_iter().any(|wake| matches!(wake, Wake::Order(Order::Interrupt)));
        self.error.take().or_else(|| came_too_late.then(Cancel::error)).map_or(Ok(()), Err)
    }

    fn lacks_builder(&self) -> bool {
        self.stop == Stop::None
            && self.questions.is_empty()
            && self.queues.iter().any(|it| it.pool == Pool::Builders && !it.ready.is_empty())
    }

    fn report_queues(&self, plan: &dyn Plan<T>) {
        let remaining = |it: &Queue<T>| it.running + it.ready.len() + plan.blocked(it.action);
        let queues: Vec<_> = self.queues.iter().map(|it| (it.action, it.counts, remaining(it))).collect();
        self.request.observer.event(Event::Queues(&queues));
    }

    fn conclude(
        &mut self,
        plan: &mut dyn Plan<T>,
        action: Action,
        item: T,
        result: Result<Outcome>,
    ) -> Result<()> {
        self.running.remove(&(action, item));
        let queue = self.queue(action);
        queue.running -= 1;
        match result {
            Ok(outcome) => {
                *if outcome.skip_reason().is_some() {
                    &mut queue.counts.skipped
                } else {
                    &mut queue.counts.processed
                } += 1;
                return plan.succeeded(self, action, item, outcome);
            }
            Err(error) if Cancel::caused(&error) => {}
            Err(error) => {
                queue.counts.failed += 1;
                self.request.note_job_error(&error);
                return match self.stop {
                    Stop::None if self.asks_about_failures => self.ask(plan, Question::Failure(action, item)),
                    _ => self.accept_failure(plan, action, item, self.request.config().on_error),
                };
            }
        }
        Ok(())
    }

    fn accept_failure(
        &mut self,
        plan: &mut dyn Plan<T>,
        action: Action,
        item: T,
        then: OnError,
    ) -> Result<()> {
        // The job's own report has said what went wrong.
        let failure = self.error.get_or_insert_with(|| Error::new(Domain::Stream, "")).clone();
        match then {
            OnError::Continue => {}
            OnError::Quit => self.stop = self.stop.max(Stop::AfterPushes),
            OnError::Terminate => return Err(failure),
        }
        plan.failed(self, action, item)
    }

    fn abort(&mut self, error: Error) {
        self.stop = Stop::Now;
        self.error = Some(error);
        self.questions.clear();
        match self.request.round.as_ref().filter(|_| self.request.cancel.is_cancelled()) {
            Some(round) => self.running.drain().for_each(|(_, ticket)| round.parking.park(ticket)),
            None => self.running.values().for_each(Ticket::abandon),
        }
    }
}
