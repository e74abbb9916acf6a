//! Shows the events of a running command, as work-done progress and in the editor's log.

use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bstd_protocol::{Event, JobState, JobUpdate, Level, Message};
use lsp_types::{
    MessageType, WorkDoneProgressBegin, WorkDoneProgressCreateParams, WorkDoneProgressCreateRequest,
    WorkDoneProgressEnd, WorkDoneProgressReport,
};
use serde::Serialize;
use serde_json::{Value, json};

use crate::capabilities::ClientCapabilities;
use crate::outgoing::{self, OutgoingRequests};

/// How long the editor has to accept a token, before the command runs without one.
const CREATE_TOKEN_TIMEOUT: Duration = Duration::from_secs(5);

/// The progress indicator of one command. Dropping it ends the indicator.
pub struct Progress {
    token: Option<Value>,
    running: Vec<String>,
    ended: usize,
    /// Each element's output since its last newline, because the log takes whole lines.
    unfinished_lines: HashMap<String, String>,
    failures: Vec<String>,
}

impl Progress {
    pub fn begin(
        token: &ProgressToken,
        title: &str,
        capabilities: &ClientCapabilities,
        requests: &OutgoingRequests,
    ) -> Self {
        let is_accepted = match token {
            ProgressToken::FromEditor(_) => true,
            ProgressToken::Generated(token) if capabilities.work_done_progress() => {
                let params = WorkDoneProgressCreateParams { token: token.clone().into() };
                requests.send::<WorkDoneProgressCreateRequest>(params).recv_timeout(CREATE_TOKEN_TIMEOUT)
                    == Ok(true)
            }
            ProgressToken::Generated(_) => false,
        };
        let token = is_accepted.then(|| token.to_json());
        let progress = Self {
            token,
            running: Vec::new(),
            ended: 0,
            unfinished_lines: HashMap::new(),
            failures: Vec::new(),
        };
        progress.send(WorkDoneProgressBegin {
            title: title.into(),
            cancellable: Some(true),
            ..Default::default()
        });
        progress
    }

    pub fn on_event(&mut self, event: Event) {
        match event {
            Event::Job(update) => self.on_job_update(update),
            Event::Output { job, text } => {
                let unfinished = self.unfinished_lines.entry(job.element.clone()).or_default();
                unfinished.push_str(&text);
                if let Some(end) = unfinished.rfind('\n') {
                    log(MessageType::Log, &job.element, unfinished.drain(..=end).as_str());
                }
            }
            Event::Message(Message { job, level, text, detail, element, .. }) => {
                let kind = match level {
                    Level::Error | Level::Failure => MessageType::Error,
                    Level::Warning => MessageType::Warning,
                    Level::Info | Level::Start => MessageType::Info,
                    Level::Debug | Level::Status | Level::Success => return,
                };
                let element = job.map(|it| it.element).or(element).unwrap_or_else(|| "main".into());
                log(kind, &element, &format!("{text}\n{}", detail.unwrap_or_default()));
            }
            _ => {}
        }
    }

    /// A line for each job that failed, with the path of its log.
    pub fn failed_jobs(&self) -> Option<String> {
        (!self.failures.is_empty()).then(|| self.failures.join("\n"))
    }

    fn on_job_update(&mut self, JobUpdate { job, state, log_file, error, .. }: JobUpdate) {
        let label = format!("{} {}", job.action, job.element);
        if let Some(error) = error.filter(|_| state == JobState::Failed) {
            self.failures.push(format!("{}: {} (log: {})", job.element, error.message, log_file.display()));
        }
        if state == JobState::Started {
            self.running.push(label);
        } else {
            self.running.retain(|it| *it != label);
            self.ended += 1;
            log(
                MessageType::Log,
                &job.element,
                &self.unfinished_lines.remove(&job.element).unwrap_or_default(),
            );
        }
        let parts: Vec<_> = self.running.iter().cloned().chain([format!("{} done", self.ended)]).collect();
        self.send(WorkDoneProgressReport { message: Some(parts.join(", ")), ..Default::default() });
    }

    fn send(&self, value: impl Serialize) {
        if let Some(token) = &self.token {
            outgoing::notify_untyped("$/progress".into(), json!({"token": token, "value": value}));
        }
    }
}

fn log(kind: MessageType, element: &str, text: &str) {
    let lines: Vec<_> = text.lines().map(|line| format!("[{element}] {line}")).collect();
    if !lines.is_empty() {
        outgoing::log(kind, &lines.join("\n"));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.send(WorkDoneProgressEnd::default());
    }
}

/// Identifies a request's progress in `$/progress` and in a cancellation.
#[derive(Clone)]
pub enum ProgressToken {
    /// The request's `workDoneToken`, which is echoed whatever its JSON type.
    FromEditor(Value),
    /// A token of the server's, which the editor must accept before it is used.
    Generated(String),
}

impl ProgressToken {
    pub fn of(request: &lsp_server::Request) -> Self {
        // Not made from the request's id: an id may be reused, but a token may not.
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);
        match &request.params["workDoneToken"] {
            Value::Null => Self::Generated(format!("bstd/{}", NEXT_NUMBER.fetch_add(1, Relaxed))),
            token => Self::FromEditor(token.clone()),
        }
    }

    pub fn to_json(&self) -> Value {
        match self {
            Self::FromEditor(token) => token.clone(),
            Self::Generated(token) => token.as_str().into(),
        }
    }
}
