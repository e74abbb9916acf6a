//! Warns of parameters that a method does not know. They stay accepted, since a newer client may send them.

use bstd_base::near_miss;
use bstd_protocol::{Event, Level, Message};
use serde_json::Value;

use crate::call::Call;

/// How many are named. A call may have any number.
const MAX_WARNINGS: usize = 16;

/// `known` is `given` after parsing and serializing it again, which leaves out just the unknown members.
pub(super) fn warn(call: &Call, method: &str, given: &Value, known: &Value) {
    let mut problems = Vec::new();
    find(given, known, "", &mut problems);
    for problem in problems {
        let text = format!("'{method}' ignores the unknown parameter {problem}");
        tracing::warn!("{text}");
        let (detail, element, key, job, elapsed) = Default::default();
        call.notify(Event::Message(Message {
            level: Level::Warning,
            text,
            detail,
            element,
            key,
            job,
            elapsed,
        }));
    }
}

fn find(given: &Value, known: &Value, prefix: &str, problems: &mut Vec<String>) {
    match (given, known) {
        (Value::Object(given), Value::Object(known)) => {
            for (name, value) in given {
                match known.get(name) {
                    Some(_) if !value.is_object() && !value.is_array() => {}
                    Some(known) => find(value, known, &format!("{prefix}{name}."), problems),
                    None if problems.len() == MAX_WARNINGS => return,
                    None => {
                        let near = near_miss(name, known.keys().map(String::as_str));
                        let hint = near.map(|near| format!(". Did you mean '{near}'?")).unwrap_or_default();
                        problems.push(format!("'{prefix}{name}'{hint}"));
                    }
                }
            }
        }
        (Value::Array(given), Value::Array(known)) => {
            given.iter().zip(known).for_each(|(given, known)| find(given, known, prefix, problems));
        }
        _ => {}
    }
}
