//! Reading the rounds of a running `bstc watch`.

use serde_json::Value;

use super::{Project, Running, poll};

pub struct RunningWatch {
    pub client: Running,
    lines_read: usize,
}

/// The output of a watch up to an `idle`: a round, and those that it superseded.
#[derive(Debug)]
pub struct Round {
    pub events: Vec<Value>,
    /// The lines that the command printed.
    pub printed: Vec<String>,
}

impl Project {
    /// Starts `bstc --json watch ARGUMENTS`.
    pub fn watch(&self, arguments: &str) -> RunningWatch {
        RunningWatch { client: self.spawn(&format!("--json watch {arguments}")), lines_read: 0 }
    }

    /// Replaces a file atomically, so that no round can see half of it.
    pub fn save(&self, relative: &str, text: &str) {
        let draft = self.path("../draft");
        std::fs::write(&draft, text).unwrap();
        std::fs::rename(draft, self.path(relative)).unwrap();
    }
}

impl RunningWatch {
    /// Waits until the watch is idle again.
    #[track_caller]
    pub fn round(&mut self) -> Round {
        self.until("idle")
    }

    /// Waits for the next event of a type.
    #[track_caller]
    pub fn until(&mut self, kind: &str) -> Round {
        let read = || {
            let mut round = Round { events: Vec::new(), printed: Vec::new() };
            for line in self.client.stdout().lines().skip(self.lines_read) {
                match serde_json::from_str::<Value>(line) {
                    Ok(Value::Object(mut message)) => round.events.push(message.remove("event")?),
                    _ => round.printed.push(line.to_owned()),
                }
                if round.events.last().is_some_and(|event| event["type"] == kind) {
                    return Some(round);
                }
            }
            None
        };
        let Some(round) = poll(read) else { panic!("no {kind} came:\n{}", self.client.stderr()) };
        self.lines_read += round.events.len() + round.printed.len();
        round
    }
}

impl Round {
    /// The last event of a type.
    #[track_caller]
    pub fn last(&self, kind: &str) -> &Value {
        self.events.iter().rfind(|event| event["type"] == kind).expect("there should be such an event")
    }

    /// The sorted names of the elements whose builds came to a state.
    pub fn builds(&self, state: &str) -> Vec<&str> {
        let updates = self.events.iter().filter(|it| it["job"]["action"] == "build" && it["state"] == state);
        let mut names: Vec<_> = updates.filter_map(|it| it["job"]["element"].as_str()).collect();
        names.sort_unstable();
        names
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.last("round-ended")["outcome"], "succeeded", "{}", self.last("round-ended"));
        self
    }

    /// Asserts that the round failed. `reason` is that of the last job that failed, if one did.
    #[track_caller]
    pub fn fails(self, reason: &str) -> Self {
        let error = &self.last("round-ended")["error"];
        assert_eq!(error["task"].get("reason").unwrap_or(&error["reason"]), reason, "{error}");
        self
    }
}
