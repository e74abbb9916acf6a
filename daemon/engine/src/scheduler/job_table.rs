//! Runs each job on a thread of its own, for as long as some request is subscribed to it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bstd_base::{
    Cancel, Domain, Error, Level, Message, Progress, Reporter, Result, Sink, Suspension, SuspensionCallback,
};
use bstd_files::Listeners;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::builders::{BuilderShare, Builders};
use super::context::JobContext;
use super::job::{Job, Outcome};
use super::log::LogFile;
use super::requester::Requester;
use super::retry::run_within_quota;
use crate::cache::Cache;
use crate::event::{Event, JobId, JobKind, JobState, Observer};

/// The stack size of a job's thread. It is large because trees are walked by recursion.
pub(crate) const STACK_BYTES: usize = 16 << 20;

pub(super) type SharedName = (PathBuf, JobKind, String);
pub(super) type OnEnd = Box<dyn FnOnce(Result<Outcome>) + Send>;

pub(super) fn shared_name(requester: &Requester, kind: JobKind, job: &Job) -> Option<SharedName> {
    job.shared_as.clone().map(|name| (requester.cache.store.root().to_owned(), kind, name))
}

/// Is notified when a cache's contents may have changed. It must not block.
pub(crate) trait CacheListener: Send + Sync {
    fn cache_changed(&self);
}

/// The jobs that are running, for all requests.
#[derive(Default)]
pub(crate) struct JobTable {
    shared: Mutex<FxHashMap<SharedName, Arc<RunningJob>>>,
    /// Every running job with its start time, by the number of the subscription that started it.
    started: Mutex<BTreeMap<usize, (JobId, Instant)>>,
    pub cache_listeners: Listeners<dyn CacheListener>,
    pub builders: Builders,
}

struct Subscriber {
    number: usize,
    id: JobId,
    observer: Arc<dyn Observer>,
    /// The request's handle, whose lease takes over what the job used and made.
    cache: Arc<Cache>,
    on_end: OnEnd,
    suspension: Suspension,
}

pub(super) struct RunningJob {
    pub name: Option<SharedName>,
    pub cancel: Cancel,
    pub log: LogFile,
    subscribers: Mutex<Vec<Subscriber>>,
}

/// One request's handle to a running job.
pub(crate) struct Subscription {
    pub(super) job: Arc<RunningJob>,
    pub(super) id: JobId,
    pub(super) number: usize,
    _on_suspension: SuspensionCallback,
}

impl JobTable {
    pub fn running(&self) -> Vec<(JobId, Duration)> {
        self.started.lock().values().map(|(id, start)| (id.clone(), start.elapsed())).collect()
    }

    /// Wakes the requests that watch element states.
    pub fn notify_cache_changed(&self) {
        self.cache_listeners.notify(|listener| listener.cache_changed());
    }

    /// Starts the job, or subscribes to an equal one. `on_end` is called exactly once, unless the result is
    /// `None`, which means that `share` must wait for a build slot.
    pub fn start(
        self: &Arc<Self>,
        requester: &Requester,
        kind: JobKind,
        job: Job,
        share: Option<&BuilderShare>,
        on_end: impl FnOnce(Result<Outcome>) + Send + 'static,
    ) -> Result<Option<Subscription>> {
        static NEXT_NUMBER: AtomicUsize = AtomicUsize::new(0);
        let number = NEXT_NUMBER.fetch_add(1, Relaxed);
        let id = JobId { kind, element: job.subject.clone() };
        let subscriber = Subscriber {
            number,
            id: id.clone(),
            observer: requester.observer.clone(),
            cache: requester.cache.clone(),
            on_end: Box::new(on_end),
            suspension: requester.cancel.suspension.clone(),
        };
        let name = shared_name(requester, kind, &job);

        let mut shared = self.shared.lock();
        if let Some(running) = name.as_ref().and_then(|name| shared.get(name)) {
            let mut subscribers = running.subscribers.lock();
            if !running.cancel.is_cancelled() {
                running.announce(&subscriber, &JobState::Started, None);
                subscribers.push(subscriber);
                running.update_suspension(&subscribers);
                drop(subscribers);
                tracing::debug!(kind = kind.name(), element = %job.subject.name, "joined a running job");
                return Ok(Some(Subscription::new(requester, running.clone(), id, number)));
            }
        }
        let slot = match share.map(|share| share.take(number)) {
            Some(None) => return Ok(None),
            slot => slot.flatten(),
        };
        let log = LogFile::create(&requester.invocation.config, kind, &job)?;
        let running = Arc::new(RunningJob {
            name: name.clone(),
            cancel: Cancel::default(),
            log,
            subscribers: Mutex::default(),
        });
        running.announce(&subscriber, &JobState::Started, None);
        running.subscribers.lock().push(subscriber);
        let cache = requester.cache.for_job();
        let mut python = requester.python.for_job(running.cancel.clone());
        python.store = cache.store.clone();
        let context = JobContext {
            cache,
            jobs: self.clone(),
            invocation: requester.invocation.clone(),
            settings: requester.settings.clone(),
            backend: requester.backend.clone(),
            unreachable: requester.unreachable.clone(),
            cancel: running.cancel.clone(),
            reporter: Reporter::new(running.clone()).about(job.subject.clone()),
            running: running.clone(),
            python,
        };
        let this = running.clone();
        let span = tracing::info_span!("job", kind = kind.name(), element = %job.subject.name);
        let thread = std::thread::Builder::new().name(kind.name().to_owned()).stack_size(STACK_BYTES);
        thread
            .spawn(move || {
                let _entered = span.enter();
                context.jobs.run_job(&this, number, kind, &job, &context);
                drop(slot);
            })
            .map_err(|error| Error::new(Domain::Stream, format!("Could not start a job: {error}")))?;
        shared.extend(name.map(|name| (name, running.clone())));
        Ok(Some(Subscription::new(requester, running, id, number)))
    }

    fn run_job(
        &self,
        running: &Arc<RunningJob>,
        number: usize,
        kind: JobKind,
        job: &Job,
        context: &JobContext,
    ) {
        let start = Instant::now();
        self.started.lock().insert(number, (JobId { kind, element: job.subject.clone() }, start));
        tracing::debug!("job started");
        running.log.job_line(kind, &job.subject, &JobState::Started, None);
        let result = run_within_quota(kind, job, context).map_err(|error| context.explain_full_disk(error));
        if let Some(artifact) = result.as_ref().ok().and_then(Outcome::artifact) {
            context.cache.store.keep_artifact(artifact);
        }
        let state = match &result {
            Ok(outcome) => outcome.skip_reason().map_or(JobState::Succeeded, JobState::Skipped),
            Err(error) if Cancel::caused(error) => JobState::Cancelled,
            Err(error) => JobState::Failed(error.clone()),
        };
        tracing::debug!(?state, elapsed = ?start.elapsed(), "job ended");
        running.log.job_line(kind, &job.subject, &state, Some(start.elapsed()));

        let mut shared = self.shared.lock();
        if let Some(name) = running
            .name
            .as_ref()
            .filter(|name| shared.get(*name).is_some_and(|started| Arc::ptr_eq(started, running)))
        {
            shared.remove(name);
        }
        drop(shared);
        self.started.lock().remove(&number);
        self.notify_cache_changed();
        let subscribers = std::mem::take(&mut *running.subscribers.lock());
        for subscriber in subscribers {
            context.cache.lease.share_with(&subscriber.cache.lease);
            running.announce(&subscriber, &state, Some(start.elapsed()));
            (subscriber.on_end)(result.clone());
        }
    }
}

impl RunningJob {
    /// Suspends the job if every request that waits for it is suspended, and resumes it otherwise.
    fn update_suspension(&self, subscribers: &[Subscriber]) {
        let is_unwanted = subscribers.iter().all(|it| it.suspension.is_suspended());
        self.cancel.suspension.set(is_unwanted && !self.cancel.is_cancelled());
    }

    fn announce(&self, subscriber: &Subscriber, state: &JobState, elapsed: Option<Duration>) {
        subscriber.observer.event(Event::Job {
            job: &subscriber.id,
            state,
            log_file: &self.log.path,
            elapsed,
        });
    }
}

impl Sink for RunningJob {
    fn message(&self, message: Message) {
        self.log.message(&message);
        if !message.quiet && message.level != Level::Log {
            self.subscribers
                .lock()
                .iter()
                .for_each(|it| it.observer.event(Event::Message { job: Some(&it.id), message: &message }));
        }
    }

    fn progress(&self, progress: Progress) {
        self.subscribers
            .lock()
            .iter()
            .for_each(|it| it.observer.event(Event::Progress { job: &it.id, progress }));
    }

    fn output(&self, bytes: &[u8]) {
        self.log.write(bytes);
        self.subscribers.lock().iter().for_each(|it| it.observer.event(Event::Output { job: &it.id, bytes }));
    }
}

impl Subscription {
    /// The job's subscribers must not be locked.
    fn new(requester: &Requester, job: Arc<RunningJob>, id: JobId, number: usize) -> Self {
        let this = job.clone();
        let update = move |_| this.update_suspension(&this.subscribers.lock());
        Self { job, id, number, _on_suspension: requester.cancel.suspension.on_change(update) }
    }

    /// Makes the job's results go to another request's lease.
    pub(super) fn replace_cache(&self, cache: &Arc<Cache>) {
        if let Some(subscriber) = self.job.subscribers.lock().iter_mut().find(|it| it.number == self.number) {
            subscriber.cache = cache.clone();
        }
    }

    /// Replaces the callback for the job's end. Returns false if the job has already ended.
    pub(super) fn replace_on_end(&self, on_end: OnEnd) -> bool {
        let mut subscribers = self.job.subscribers.lock();
        subscribers.iter_mut().find(|it| it.number == self.number).map(|it| it.on_end = on_end).is_some()
    }

    /// Unsubscribes. The last subscriber cancels the job, and its `on_end` is called once the job has
    /// stopped.
    pub fn abandon(&self) {
        let mut subscribers = self.job.subscribers.lock();
        match subscribers.iter().position(|subscriber| subscriber.number == self.number) {
            Some(_) if subscribers.len() == 1 => self.job.cancel.cancel(),
            Some(position) => {
                let subscriber = subscribers.remove(position);
                self.job.announce(&subscriber, &JobState::Cancelled, None);
                (subscriber.on_end)(Err(Cancel::error()));
            }
            None => {}
        }
        self.job.update_suspension(&subscribers);
    }
}
