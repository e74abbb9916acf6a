//! Running jobs, each for as long as some request wants it.

mod builders;
mod log;
mod parking;

pub(crate) use builders::Claim;
pub(crate) use parking::Parking;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bstd_base::{Cancel, Domain, Error, Level, Message, Progress, Reporter, Result, Sink, Subject};
use bstd_files::Listeners;
use bstd_graph::Definition;
use bstd_graph::config::OwnSettings;
use bstd_plugins::{Python, SourceJob};
use bstd_store::{Artifact, Digest, Lease};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::cache::Cache;
use crate::commands::watch::Alarm;
use crate::local_sandbox::{BackendChoice, LocalSandbox};
use crate::tracking::ChangedRef;
use crate::{Action, Event, Invocation, JobId, JobState, Observer, Request};
use builders::Builders;
use log::LogFile;

/// Trees are walked by recursion, as deep as their folders nest.
pub(crate) const STACK_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub(crate) enum Outcome {
    Done,
    Built(Arc<Artifact>),
    /// Built from the action cache, with no command run.
    Reused(Arc<Artifact>),
    /// Someone else built it in the meantime.
    Found(Arc<Artifact>),
    Pulled(Arc<Artifact>),
    Tracked(Vec<ChangedRef>),
    Skipped(&'static str),
}

impl Outcome {
    /// Why there was nothing to do, if so.
    pub fn skip_reason(&self) -> Option<&'static str> {
        match self {
            Self::Found(_) => Some("The artifact is cached already"),
            Self::Skipped(reason) => Some(reason),
            Self::Done | Self::Built(_) | Self::Reused(_) | Self::Pulled(_) | Self::Tracked(_) => None,
        }
    }
}

type Work = Arc<dyn Fn(&JobContext) -> Result<Outcome> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Job {
    /// Below the log directory.
    pub log_folder: PathBuf,
    pub subject: Subject,
    /// Jobs of one action in one cache that have the same name here give the same result.
    pub shared_as: Option<String>,
    /// May be called again after a temporary failure.
    pub work: Work,
}

pub(crate) fn log_folder(element: &Definition) -> PathBuf {
    PathBuf::from(&element.project.name).join(element.normal_name())
}

/// What a job works with. It comes from the request that started the job, which may since have gone.
pub(crate) struct JobContext {
    pub cache: Arc<Cache>,
    pub lease: Arc<Lease>,
    pub jobs: Arc<Jobs>,
    pub invocation: Arc<Invocation>,
    pub own: Arc<OwnSettings>,
    pub backend: Arc<BackendChoice>,
    pub cancel: Cancel,
    pub reporter: Reporter,
    pub python: Python,
    running: Arc<Running>,
}

impl JobContext {
    pub fn log_path(&self) -> &Path {
        &self.running.log.path
    }

    /// The log so far, even if its file has been deleted.
    pub fn store_log(&self) -> Result<Digest> {
        self.running.log.store_in(&self.cache.store)
    }

    pub fn local_sandbox(&self) -> LocalSandbox<'_> {
        let Self { cache, invocation, backend, cancel, reporter, .. } = self;
        LocalSandbox { cache, config: &invocation.config, choice: backend, cancel, reporter }
    }

    pub fn source_job(&self) -> SourceJob<'_> {
        SourceJob::new(&self.python, &self.reporter)
    }
}

type SharedName = (PathBuf, Action, String);
type Done = Box<dyn FnOnce(Result<Outcome>) + Send>;

fn shared_name(request: &Request, action: Action, job: &Job) -> Option<SharedName> {
    job.shared_as.clone().map(|name| (request.store().root().to_owned(), action, name))
}

#[derive(Default)]
pub(crate) struct Jobs {
    shared: Mutex<FxHashMap<SharedName, Arc<Running>>>,
    /// With their starts, by the number of the ticket that started each.
    listed: Mutex<BTreeMap<usize, (JobId, Instant)>>,
    /// Rung when what a cache holds may have changed.
    pub cache_alarms: Listeners<Alarm>,
    pub builders: Builders,
}

struct Follower {
    number: usize,
    id: JobId,
    observer: Arc<dyn Observer>,
    done: Done,
}

struct Running {
    name: Option<SharedName>,
    cancel: Cancel,
    log: LogFile,
    followers: Mutex<Vec<Follower>>,
}

/// One request's interest in a job.
pub(crate) struct Ticket {
    job: Arc<Running>,
    id: JobId,
    number: usize,
}

impl Jobs {
    pub fn running(&self) -> Vec<(JobId, Duration)> {
        self.listed.lock().values().map(|(id, start)| (id.clone(), start.elapsed())).collect()
    }

    /// Wakes those who watch the states of elements.
    pub fn note_cache_change(&self) {
        self.cache_alarms.tell(Alarm::ring);
    }

    /// Starts the job, or joins the same one of another request. `done` is called exactly once,
    /// unless the answer is `None`: the job needs a slot, and `claim` has to wait for it.
    pub fn start(
        self: &Arc<Self>,
        request: &Request,
        action: Action,
        job: Job,
        claim: Option<&Claim>,
        done: impl FnOnce(Result<Outcome>) + Send + 'static,
    ) -> Result<Option<Ticket>> {
        static NEXT_NUMBER: AtomicUsize = AtomicUsize::new(0);
        let number = NEXT_NUMBER.fetch_add(1, Relaxed);
        let id = JobId { action, element: job.subject.clone() };
        let follower =
            Follower { number, id: id.clone(), observer: request.observer.clone(), done: Box::new(done) };
        let name = shared_name(request, action, &job);

        let mut shared = self.shared.lock();
        if let Some(running) = name.as_ref().and_then(|name| shared.get(name)) {
            let mut followers = running.followers.lock();
            if !running.cancel.is_cancelled() {
                running.announce(&follower, &JobState::Started, None);
                followers.push(follower);
                return Ok(Some(Ticket { job: running.clone(), id, number }));
            }
        }
        let slot = match claim.map(|claim| claim.take(number)) {
            Some(None) => return Ok(None),
            slot => slot.flatten(),
        };
        let log = LogFile::create(request.config(), action, &job)?;
        let running = Arc::new(Running {
            name: name.clone(),
            cancel: Cancel::default(),
            log,
            followers: Mutex::default(),
        });
        running.announce(&follower, &JobState::Started, None);
        running.followers.lock().push(follower);
        let context = JobContext {
            cache: request.cache.clone(),
            lease: request.lease.clone(),
            jobs: self.clone(),
            invocation: request.invocation.clone(),
            own: request.own.clone(),
            backend: request.backend.clone(),
            cancel: running.cancel.clone(),
            reporter: Reporter::new(running.clone()).about(job.subject.clone()),
            running: running.clone(),
            python: request.python.for_job(running.cancel.clone()),
        };
        let this = running.clone();
        let thread = std::thread::Builder::new().name(action.name().to_owned()).stack_size(STACK_BYTES);
        thread
            .spawn(move || {
                context.jobs.conduct(&this, number, action, &job, &context);
                drop(slot);
            })
            .map_err(|error| Error::new(Domain::Stream, format!("Could not start a job: {error}")))?;
        shared.extend(name.map(|name| (name, running.clone())));
        Ok(Some(Ticket { job: running, id, number }))
    }

    fn conduct(
        &self,
        running: &Arc<Running>,
        number: usize,
        action: Action,
        job: &Job,
        context: &JobContext,
    ) {
        let start = Instant::now();
        self.listed.lock().insert(number, (JobId { action, element: job.subject.clone() }, start));
        running.log.job_line(action, &job.subject, &JobState::Started, None);
        let result = within_limits(action, job, context).map_err(|error| context.explain_full_disk(error));
        let state = match &result {
            Ok(outcome) => outcome.skip_reason().map_or(JobState::Succeeded, JobState::Skipped),
            Err(error) if Cancel::caused(error) => JobState::Cancelled,
            Err(error) => JobState::Failed(error.clone()),
        };
        tracing::debug!(action = action.name(), element = %job.subject.name, ?state, "job ended");
        running.log.job_line(action, &job.subject, &state, Some(start.elapsed()));

        let mut shared = self.shared.lock();
        if let Some(name) = running
            .name
            .as_ref()
            .filter(|name| shared.get(*name).is_some_and(|listed| Arc::ptr_eq(listed, running)))
        {
            shared.remove(name);
        }
        drop(shared);
        self.listed.lock().remove(&number);
        self.note_cache_change();
        let followers = std::mem::take(&mut *running.followers.lock());
        for follower in followers {
            running.announce(&follower, &state, Some(start.elapsed()));
            (follower.done)(result.clone());
        }
    }
}

fn within_limits(action: Action, job: &Job, context: &JobContext) -> Result<Outcome> {
    let retries = context.invocation.config.network_retries;
    match action {
        // A build asks for room once more itself, before it names its artifact.
        Action::Build => context.make_room().and_then(|()| attempt(job, context, 0)),
        Action::Fetch | Action::Pull => {
            context.make_room()?;
            let outcome = attempt(job, context, retries)?;
            context.make_room().map(|()| outcome)
        }
        Action::Track | Action::Push | Action::SourcePush => attempt(job, context, retries),
    }
}

fn attempt(job: &Job, context: &JobContext, retries: u32) -> Result<Outcome> {
    let mut tries = 1;
    loop {
        let start = Instant::now();
        let result = catch_unwind(AssertUnwindSafe(|| (job.work)(context))).unwrap_or_else(|_| {
            Err(Error::new(Domain::Impl, "The job hit a bug in bstd; the daemon's log has the details"))
        });
        match result {
            Err(_) if context.cancel.is_cancelled() => return Err(Cancel::error()),
            Err(error) if error.temporary && tries <= retries => {
                context.reporter.emit(
                    Level::Failure,
                    &format!("Try #{tries} failed, retrying"),
                    Some(&error.message),
                    Some(start.elapsed()),
                );
                tries += 1;
            }
            result => return result,
        }
    }
}

impl Running {
    fn announce(&self, follower: &Follower, state: &JobState, elapsed: Option<Duration>) {
        follower.observer.event(Event::Job { job: &follower.id, state, log_file: &self.log.path, elapsed });
    }
}

impl Sink for Running {
    fn message(&self, message: Message) {
        self.log.message(&message);
        if !message.quiet && message.level != Level::Log {
            self.followers
                .lock()
                .iter()
                .for_each(|it| it.observer.event(Event::Message { job: Some(&it.id), message: &message }));
        }
    }

    fn progress(&self, progress: Progress) {
        self.followers
            .lock()
            .iter()
            .for_each(|it| it.observer.event(Event::Progress { job: &it.id, progress }));
    }

    fn output(&self, bytes: &[u8]) {
        self.log.write(bytes);
        self.followers.lock().iter().for_each(|it| it.observer.event(Event::Output { job: &it.id, bytes }));
    }
}

impl Ticket {
    /// Replaces what is called when the job ends. False if it is too late for that.
    fn redirect(&self, done: Done) -> bool {
        let mut followers = self.job.followers.lock();
        followers.iter_mut().find(|it| it.number == self.number).map(|it| it.done = done).is_some()
    }

    /// Gives the job up. It ends if nobody else wants it, and `done` is then called once it has.
    pub fn abandon(&self) {
        let mut followers = self.job.followers.lock();
        match followers.iter().position(|follower| follower.number == self.number) {
            Some(_) if followers.len() == 1 => self.job.cancel.cancel(),
            Some(position) => {
                let follower = followers.remove(position);
                self.job.announce(&follower, &JobState::Cancelled, None);
                (follower.done)(Err(Cancel::error()));
            }
            None => {}
        }
    }
}
