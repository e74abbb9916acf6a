//! A build's jobs and activities in the Trace Event format, which Perfetto and `chrome://tracing` open.

use bstd_protocol::{Event, JobId, JobState, Notification};
use serde_json::{Value, json};

/// Collects the events for `build --trace`.
#[derive(Default)]
pub struct Trace {
    /// The job that is running in each row of the timeline.
    lanes: Vec<Option<JobId>>,
    events: Vec<Value>,
}

impl Trace {
    pub fn add(&mut self, notification: &Notification) {
        let (job, name, elapsed, details) = match &notification.event {
            Event::Job(update) if update.state == JobState::Started => return self.assign_lane(&update.job),
            Event::Job(update) => {
                let details = json!({ "state": update.state, "key": update.job.key, "log": update.log_file });
                (
                    Some(&update.job),
                    format!("{} {}", update.job.action, update.job.element),
                    update.elapsed,
                    details,
                )
            }
            Event::Message(message) => {
                (message.job.as_ref(), message.text.clone(), message.elapsed, json!({}))
            }
            _ => return,
        };
        let lane = job.and_then(|job| self.lanes.iter().position(|it| it.as_ref() == Some(job)));
        self.events.extend(elapsed.map(|elapsed| {
            json!({
                "ph": "X", "name": name, "cat": job.map_or("main", |job| &job.action), "args": details,
                "ts": notification.time.saturating_sub(elapsed), "dur": elapsed,
                "pid": 1, "tid": lane.map_or(0, |lane| lane + 1),
            })
        }));
        if let (Event::Job(_), Some(lane)) = (&notification.event, lane) {
            self.lanes[lane] = None;
        }
    }

    fn assign_lane(&mut self, job: &JobId) {
        match self.lanes.iter_mut().find(|lane| lane.is_none()) {
            Some(free) => *free = Some(job.clone()),
            None => self.lanes.push(Some(job.clone())),
        }
    }

    pub fn into_json(self) -> Value {
        json!({ "traceEvents": self.events, "displayTimeUnit": "ms" })
    }
}
