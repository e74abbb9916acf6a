//! A job's log file, where and as BuildStream writes it.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{ErrorKind, Seek, Write};
use std::path::PathBuf;
use std::time::Duration;

use bstd_base::{Domain, Error, Level, Message, Result, Subject};
use bstd_graph::config::UserConfig;
use bstd_store::{Digest, Store, StoreError};
use parking_lot::Mutex;

use super::job::Job;
use crate::event::{JobKind, JobState};

pub(super) struct LogFile {
    pub path: PathBuf,
    file: Mutex<File>,
    key_length: usize,
    debug: bool,
}

impl LogFile {
    pub fn create(config: &UserConfig, kind: JobKind, job: &Job) -> Result<Self> {
        let key_length = config.logging.key_length as usize;
        let now = jiff::ZonedDateTime::now();
        let key = job.subject.key.map_or_else(|| "?".repeat(64), |key| key.to_string());
        let stem = format!("{key:.key_length$}-{}.{}", kind.name(), now.strftime("%Y%m%d-%H%M%S"));
        let folder = config.log_directory.join(&job.log_folder);
        let failed = |error| {
            Error::new(
                Domain::Stream,
                format!("Could not create a log file in {}: {error}", folder.display()),
            )
        };
        fs::create_dir_all(&folder).map_err(failed)?;
        let mut path = folder.join(format!("{stem}.log"));
        let mut taken = 0;
        let file = loop {
            match File::options().read(true).append(true).create_new(true).open(&path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => taken += 1,
                outcome => break outcome.map_err(failed)?,
            }
            path = folder.join(format!("{stem}-{taken}.log"));
        };
        let log = Self { path, file: Mutex::new(file), key_length, debug: config.logging.debug };
        log.write(
            format!("bstd {} - {}\n", env!("CARGO_PKG_VERSION"), now.strftime("%A, %d-%m-%Y at %H:%M:%S"))
                .as_bytes(),
        );
        Ok(log)
    }

    /// Appends to the log. Errors are ignored, since they must not fail the job.
    pub fn write(&self, bytes: &[u8]) {
        let _ = self.file.lock().write_all(bytes);
    }

    pub fn store_in(&self, store: &Store) -> Result<Digest> {
        let mut file = self.file.lock();
        file.rewind().map_err(StoreError::Stream)?;
        Ok(store.put_reader(&*file)?)
    }

    pub fn message(&self, message: &Message) {
        let word = match message.level {
            Level::Debug if !self.debug => return,
            Level::Debug => "DEBUG",
            Level::Log => "LOG",
            Level::Status => "STATUS",
            Level::Info => "INFO",
            Level::Warning => "WARNING",
            Level::Start => "START",
            Level::Success => "SUCCESS",
            Level::Failure => "FAILURE",
        };
        self.line(word, message.subject.as_ref(), &message.text, message.detail.as_deref(), message.elapsed);
    }

    pub fn job_line(&self, kind: JobKind, subject: &Subject, state: &JobState, elapsed: Option<Duration>) {
        let (initial, rest) = kind.name().split_at(1);
        let title = initial.to_uppercase() + rest;
        let (word, text, detail) = match state {
            JobState::Started => ("START", title.as_str(), None),
            JobState::Succeeded => ("SUCCESS", title.as_str(), None),
            JobState::Skipped(reason) => ("SKIPPED", *reason, None),
            JobState::Cancelled => ("WARNING", "Cancelled", None),
            JobState::Failed(error) => ("FAILURE", error.message.as_str(), error.detail.as_deref()),
        };
        self.line(word, Some(subject), text, detail, elapsed);
    }

    fn line(
        &self,
        word: &str,
        subject: Option<&Subject>,
        text: &str,
        detail: Option<&str>,
        elapsed: Option<Duration>,
    ) {
        let clock =
            |seconds: u64| format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
        let mut line = format!(
            "[{}] {word:<7}",
            elapsed.map_or_else(|| "--:--:--".to_owned(), |time| clock(time.as_secs()))
        );
        if let Some(Subject { name, key }) = subject {
            line.extend(key.map(|key| format!(" [{key:.length$}]", length = self.key_length)));
            let _ = write!(line, " {name}");
        }
        let _ = writeln!(line, ": {text}");
        if let Some(detail) = detail {
            line.push('\n');
            line.extend(detail.trim_end_matches('\n').lines().map(|text| format!("    {text}\n")));
        }
        self.write(line.as_bytes());
    }
}
