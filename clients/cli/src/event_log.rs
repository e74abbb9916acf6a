//! Turns the events of a call into the log.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bstd_protocol::{Event, JobState, JobUpdate, LogSettings, Notification, Summary};
use jiff::Timestamp;

use crate::failure::{Failure, Result};
use crate::render::{self, LogEntry, LogFormat, LogLevel, Text};

/// Formats events as log text, and collects what the closing summary needs.
#[derive(Default)]
pub struct EventLog {
    format: LogFormat,
    session: Option<Session>,
    next_sequence: u64,
}

/// A command that runs jobs.
struct Session {
    name: &'static str,
    start: Instant,
    /// Whether the START line has been logged. It waits for the user's log settings.
    announced: bool,
    /// The log entries of failed jobs, by element.
    failures: BTreeMap<String, Text>,
    summary: Option<Summary>,
}

impl EventLog {
    pub fn configure(&mut self, settings: LogSettings) -> Result {
        self.format = LogFormat::new(settings)?;
        Ok(())
    }

    pub fn settings(&self) -> &LogSettings {
        &self.format.settings
    }

    pub fn in_session(&self) -> bool {
        self.session.is_some()
    }

    pub fn begin_session(&mut self, name: &'static str) {
        let start = Instant::now();
        self.session =
            Some(Session { name, start, announced: false, failures: BTreeMap::new(), summary: None });
    }

    /// The closing line and the summaries.
    pub fn end_session(&mut self, failure: Option<&Failure>) -> Text {
        let Some(session) = self.session.take().filter(|it| it.announced) else { return Text::default() };
        let (level, message) = match failure {
            None => (LogLevel::Success, session.name.into()),
            Some(Failure::Cancelled(_)) => (LogLevel::Warning, format!("{} Terminated", session.name)),
            Some(_) => (LogLevel::Failure, session.name.into()),
        };
        let elapsed = Some(session.start.elapsed());
        let mut text = self.format.render(&LogEntry { elapsed, ..LogEntry::new(level, &message) });
        if let Some(summary) = &session.summary {
            text.append(&render::summary(summary, &session.failures));
        }
        text
    }

    pub fn warning(&self, element: &str, key: Option<&str>, message: &str) -> Text {
        self.format.render(&LogEntry {
            element: Some(element),
            key,
            ..LogEntry::new(LogLevel::Warning, message)
        })
    }

    /// What the event adds to the log; often nothing.
    pub fn event(&mut self, notification: &Notification) -> Result<Text> {
        let mut text = Text::default();
        let lost = notification.sequence.saturating_sub(self.next_sequence);
        self.next_sequence = notification.sequence.saturating_add(1);
        if lost > 0 {
            let message = format!("{lost} messages were not read in time; the log files have them");
            text = self.format.render(&LogEntry::new(LogLevel::Warning, &message));
        }
        let time = i64::try_from(notification.time).ok().and_then(|it| Timestamp::from_microsecond(it).ok());
        let time = time.unwrap_or_else(Timestamp::now);
        match (&notification.event, &mut self.session) {
            (Event::Settings(_), Some(session)) if !session.announced => {
                session.announced = true;
                text.append(&self.format.render(&LogEntry::new(LogLevel::Start, session.name)));
            }
            (Event::Plan(plan), Some(_)) => text.append(&render::heading(plan, &self.format.settings, time)?),
            (Event::Summary(summary), Some(session)) => session.summary = Some(summary.clone()),
            (Event::Summary(summary), None) => text.append(&render::not_pushed(summary)),
            (Event::Message(message), _) => {
                let job = message.job.as_ref();
                text.append(&self.format.render(&LogEntry {
                    time,
                    detail: message.detail.as_deref(),
                    elapsed: message.elapsed.map(Duration::from_micros),
                    element: job.map(|job| job.element.as_str()).or(message.element.as_deref()),
                    action: job.map(|job| job.action.as_str()),
                    key: job.and_then(|job| job.key.as_deref()).or(message.key.as_deref()),
                    ..LogEntry::new(message.level.into(), &message.text)
                }));
            }
            (Event::Job(update), _) => text.append(&self.job(update, time)),
            (event, _) => text.append(&render::watch_event(event, &self.format)),
        }
        Ok(text)
    }

    fn job(&mut self, update: &JobUpdate, time: Timestamp) -> Text {
        let JobUpdate { job, error, .. } = update;
        let level = match update.state {
            JobState::Started => LogLevel::Start,
            JobState::Succeeded => LogLevel::Success,
            JobState::Skipped => LogLevel::Skipped,
            JobState::Failed => LogLevel::Failure,
            JobState::Cancelled => return Text::default(),
        };
        let message = error.as_ref().map(|it| &it.message).or(update.reason.as_ref());
        let message = message.cloned().unwrap_or_else(|| render::capitalized(&job.action));
        let parts: Vec<_> =
            error.iter().flat_map(|it| [it.detail.as_deref(), it.hint.as_deref()]).flatten().collect();
        let detail = (!parts.is_empty()).then(|| parts.join("\n\n"));
        let text = self.format.render(&LogEntry {
            time,
            detail: detail.as_deref(),
            elapsed: update.elapsed.map(Duration::from_micros),
            element: Some(&job.element),
            action: Some(&job.action),
            key: job.key.as_deref(),
            log_file: Some(update.log_file.as_path()).filter(|path| !path.as_os_str().is_empty()),
            ..LogEntry::new(level, &message)
        });
        if let Some(session) = &mut self.session {
            match level {
                LogLevel::Failure => session.failures.insert(job.element.clone(), text.clone()),
                // A job that is retried no longer counts as failed.
                _ => session.failures.remove(&job.element),
            };
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use bstd_protocol::JobId;

    use super::*;

    fn job(element: &str, state: JobState) -> Event {
        let job = JobId { action: "fetch".into(), element: element.into(), key: None };
        Event::Job(JobUpdate { job, state, log_file: "".into(), elapsed: None, error: None, reason: None })
    }

    #[test]
    fn the_summary_repeats_only_failures_that_stood() {
        let mut event_log = EventLog::default();
        event_log.begin_session("Fetch");
        let events = [
            Event::Settings(event_log.settings().clone()),
            job("retried.bst", JobState::Failed),
            job("retried.bst", JobState::Succeeded),
            job("broken.bst", JobState::Failed),
            Event::Summary(Summary {
                total: 2,
                session: 2,
                queues: Vec::new(),
                critical_path: Vec::new(),
                not_pushed: Vec::new(),
                reused: Vec::new(),
            }),
        ];
        for (sequence, event) in (0..).zip(events) {
            event_log.event(&Notification { request: 1.into(), sequence, time: 0, event }).unwrap();
        }
        let end = event_log.end_session(Some(&Failure::Cancelled(Box::default())));
        assert!(end.as_str().contains("WARNING Fetch Terminated\n\nFailure Summary\n    broken.bst:\n    ["));
        assert!(!end.as_str().contains("retried.bst"));
    }
}
