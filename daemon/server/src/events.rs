//! Converts the engine's events to the protocol's notifications.

use std::sync::Arc;
use std::time::Duration;

use bstd_base as base;
use bstd_engine as engine;
use bstd_engine::{Observer, Pipeline};
use bstd_graph::config::UserConfig;
use bstd_protocol as wire;

use crate::call::Call;
use crate::errors::error_report;
use crate::plan::plan;
use crate::reuse::reused_build;

/// The engine's `Observer` for one call.
pub struct EventForwarder {
    call: Arc<Call>,
    stream_output: bool,
    interactive: bool,
    decides_failures: bool,
}

impl EventForwarder {
    pub fn new(call: Arc<Call>, given: &wire::Invocation) -> Self {
        let &wire::Invocation { stream_output, interactive, on_error, .. } = given;
        Self { call, stream_output, interactive, decides_failures: on_error.is_none() }
    }
}

impl Observer for EventForwarder {
    fn control(&self) -> Option<&engine::SchedulerControl> {
        self.interactive.then_some(&self.call.control)
    }

    fn decides_failures(&self) -> bool {
        self.decides_failures
    }

    fn event(&self, event: engine::Event) {
        self.call.notify(match event {
            engine::Event::Message { job, message } => {
                let subject = message.subject.as_ref().filter(|_| job.is_none());
                wire::Event::Message(wire::Message {
                    level: level(message.level),
                    text: message.text.clone(),
                    detail: message.detail.clone(),
                    element: subject.map(|subject| subject.name.to_string()),
                    key: subject.and_then(|subject| subject.key).map(|key| key.to_string()),
                    job: job.map(job_id),
                    elapsed: message.elapsed.map(microseconds),
                })
            }
            engine::Event::Job { job, state, log_file, elapsed } => {
                let (state, error, reason) = match state {
                    engine::JobState::Started => (wire::JobState::Started, None, None),
                    engine::JobState::Succeeded => (wire::JobState::Succeeded, None, None),
                    engine::JobState::Skipped(reason) => (wire::JobState::Skipped, None, Some(*reason)),
                    engine::JobState::Cancelled => (wire::JobState::Cancelled, None, None),
                    engine::JobState::Failed(error) => (wire::JobState::Failed, Some(error), None),
                };
                wire::Event::Job(wire::JobUpdate {
                    job: job_id(job),
                    state,
                    log_file: log_file.to_owned(),
                    elapsed: elapsed.map(microseconds),
                    error: error.map(|error| error_report(error, None)),
                    reason: reason.map(str::to_owned),
                })
            }
            engine::Event::Output { .. } if !self.stream_output => return,
            engine::Event::Output { job, bytes } => {
                wire::Event::Output { job: job_id(job), text: String::from_utf8_lossy(bytes).into_owned() }
            }
            engine::Event::RoundStarted { round, changed } => wire::Event::RoundStarted(wire::RoundStarted {
                round,
                // JSON cannot carry a name that is not UTF-8.
                changed: changed.paths.iter().map(|path| path.to_string_lossy().as_ref().into()).collect(),
                truncated: changed.truncated,
            }),
            engine::Event::RoundEnded { round, outcome, elapsed } => {
                let (outcome, error) = match outcome {
                    engine::RoundOutcome::Succeeded => (wire::RoundOutcome::Succeeded, None),
                    engine::RoundOutcome::Superseded => (wire::RoundOutcome::Superseded, None),
                    engine::RoundOutcome::Failed { error, task } => {
                        (wire::RoundOutcome::Failed, Some(error_report(error, task.as_ref())))
                    }
                };
                wire::Event::RoundEnded(wire::RoundEnded {
                    round,
                    outcome,
                    elapsed: microseconds(elapsed),
                    error,
                })
            }
            engine::Event::CommandEnded { exit_code } => wire::Event::CommandEnded { exit_code },
            engine::Event::Idle => wire::Event::Idle,
            engine::Event::Progress { job, progress } => {
                let base::Progress { done_bytes, total_bytes, bytes_per_second } = progress;
                wire::Event::Progress { job: job_id(job), done_bytes, total_bytes, bytes_per_second }
            }
            engine::Event::Queues(_) if !self.interactive => return,
            engine::Event::Queues(queues) => {
                let progress = |&(kind, counts, remaining)| wire::QueueProgress {
                    ended: queue(kind, counts),
                    remaining,
                };
                wire::Event::Queues { queues: queues.iter().map(progress).collect() }
            }
            engine::Event::Question { job, build_tree } => wire::Event::Question(wire::JobQuestion {
                job: job.map(job_id),
                build_tree: build_tree.map(|tree| wire::FailedBuildTree {
                    artifact: tree.artifact.to_string(),
                    command: tree.command.clone(),
                }),
            }),

            engine::Event::Summary(summary) => {
                let timed = |(kind, element, time): &(engine::JobKind, Arc<str>, Duration)| wire::TimedJob {
                    action: kind.name().to_owned(),
                    element: element.to_string(),
                    elapsed: microseconds(*time),
                };
                let not_pushed = |it: &engine::NotPushed| wire::NotPushed {
                    action: it.kind.name().to_owned(),
                    elements: it.elements.iter().map(|name| name.to_string()).collect(),
                    command: it.command.clone(),
                };
                wire::Event::Summary(wire::Summary {
                    total: summary.total,
                    session: summary.session,
                    queues: summary.queues.iter().map(|&(kind, counts)| queue(kind, counts)).collect(),
                    critical_path: summary.critical_path.iter().map(timed).collect(),
                    not_pushed: summary.not_pushed.iter().map(not_pushed).collect(),
                    reused: summary
                        .reused
                        .iter()
                        .map(|(element, result)| reused_build(element, result))
                        .collect(),
                })
            }
        });
    }
}

impl engine::RequestObserver for EventForwarder {
    fn plan(&self, pipeline: &Pipeline) {
        self.call.notify(wire::Event::Plan(plan(pipeline)));
    }
}

pub fn microseconds(time: Duration) -> u64 {
    time.as_micros() as u64
}

fn level(level: base::Level) -> wire::Level {
    match level {
        base::Level::Debug | base::Level::Log => wire::Level::Debug,
        base::Level::Status => wire::Level::Status,
        base::Level::Info => wire::Level::Info,
        base::Level::Warning => wire::Level::Warning,
        base::Level::Start => wire::Level::Start,
        base::Level::Success => wire::Level::Success,
        base::Level::Failure => wire::Level::Failure,
    }
}

fn queue(kind: engine::JobKind, counts: engine::QueueCounts) -> wire::QueueSummary {
    let engine::QueueCounts { processed, skipped, failed } = counts;
    wire::QueueSummary { action: kind.name().to_owned(), processed, skipped, failed }
}

fn job_id(job: &engine::JobId) -> wire::JobId {
    wire::JobId {
        action: job.kind.name().to_owned(),
        element: job.element.name.to_string(),
        key: job.element.key.map(|key| key.to_string()),
    }
}

pub fn log_settings(config: &UserConfig) -> wire::LogSettings {
    let logging = config.logging.clone();
    wire::LogSettings {
        log_directory: config.log_directory.clone(),
        key_length: logging.key_length,
        verbose: logging.verbose,
        debug: logging.debug,
        error_lines: logging.error_lines,
        message_lines: logging.message_lines,
        element_format: logging.element_format,
        message_format: logging.message_format,
    }
}
