//! Messages for the user, and the handle through which work sends them.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::{Key, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Debug,
    /// For a job's log file alone.
    Log,
    Status,
    Info,
    Warning,
    Start,
    Success,
    Failure,
}

/// The element that a message is about.
#[derive(Clone, Debug, PartialEq)]
pub struct Subject {
    pub name: Arc<str>,
    pub key: Option<Key>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    pub level: Level,
    pub text: String,
    pub detail: Option<String>,
    pub subject: Option<Subject>,
    pub elapsed: Option<Duration>,
    /// Part of an activity whose steps belong in log files and not on the screen.
    pub quiet: bool,
}

/// How far a transfer has come.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub done_bytes: u64,
    /// Zero if it is not known.
    pub total_bytes: u64,
    pub bytes_per_second: u64,
}

impl Progress {
    pub fn after(elapsed: Duration, done_bytes: u64, total_bytes: u64) -> Self {
        let bytes_per_second = (done_bytes as f64 / elapsed.as_secs_f64().max(0.001)) as u64;
        Self { done_bytes, total_bytes, bytes_per_second }
    }
}

pub trait Sink: Send + Sync {
    fn progress(&self, _progress: Progress) {}

    fn message(&self, message: Message);

    /// Takes what a command printed.
    fn output(&self, _bytes: &[u8]) {}
}

/// Keeps messages, so that they can be said again whenever a remembered result is used.
#[derive(Default)]
pub struct Collector(Mutex<Vec<Message>>);

impl Collector {
    pub fn take(&self) -> Vec<Message> {
        std::mem::take(&mut self.0.lock())
    }
}

impl Sink for Collector {
    fn message(&self, message: Message) {
        self.0.lock().push(message);
    }
}

#[derive(Clone)]
pub struct Reporter {
    sink: Arc<dyn Sink>,
    subject: Option<Subject>,
    quiet_depth: Arc<AtomicUsize>,
}

impl Reporter {
    pub fn new(sink: Arc<dyn Sink>) -> Self {
        Self { sink, subject: None, quiet_depth: Arc::default() }
    }

    pub fn without_key(&self) -> Self {
        let subject = self.subject.clone().map(|subject| Subject { key: None, ..subject });
        Self { subject, ..self.clone() }
    }

    pub fn about(&self, subject: Subject) -> Self {
        Self { subject: Some(subject), ..self.clone() }
    }

    /// The same reporter with its messages going elsewhere.
    pub fn redirected(&self, sink: Arc<dyn Sink>) -> Self {
        let quiet_depth = Arc::new(self.quiet_depth.load(Relaxed).into());
        Self { sink, subject: self.subject.clone(), quiet_depth }
    }

    /// Enters or leaves a stretch whose steps are kept off the screen.
    pub fn nest_quiet(&self, enter: bool) {
        let _ = self.quiet_depth.fetch_update(Relaxed, Relaxed, |depth| {
            if enter { Some(depth + 1) } else { depth.checked_sub(1) }
        });
    }

    pub fn sink(&self) -> &Arc<dyn Sink> {
        &self.sink
    }

    pub fn emit(&self, level: Level, text: &str, detail: Option<&str>, elapsed: Option<Duration>) {
        let always_shown = matches!(level, Level::Info | Level::Warning | Level::Failure);
        self.sink.message(Message {
            level,
            text: text.to_owned(),
            detail: detail.filter(|detail| !detail.is_empty()).map(str::to_owned),
            subject: self.subject.clone(),
            elapsed,
            quiet: !always_shown && self.quiet_depth.load(Relaxed) > 0,
        });
    }

    pub fn say(&self, level: Level, text: &str, detail: Option<&str>) {
        self.emit(level, text, detail, None);
    }

    pub fn status(&self, text: &str) {
        self.say(Level::Status, text, None);
    }

    pub fn info(&self, text: &str) {
        self.say(Level::Info, text, None);
    }

    pub fn warn(&self, text: &str) {
        self.say(Level::Warning, text, None);
    }

    /// Reports the start and the end of `work`.
    pub fn activity<T>(
        &self,
        name: &str,
        detail: Option<&str>,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.say(Level::Start, name, detail);
        let start = Instant::now();
        let result = work();
        self.emit(
            if result.is_ok() { Level::Success } else { Level::Failure },
            name,
            None,
            Some(start.elapsed()),
        );
        result
    }

    /// An activity whose steps are kept off the screen.
    pub fn quiet_activity<T>(&self, name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.activity(name, None, || {
            self.nest_quiet(true);
            let result = work();
            self.nest_quiet(false);
            result
        })
    }
}
