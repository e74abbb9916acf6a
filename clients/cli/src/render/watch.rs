//! The log lines of `watch`, other than those of its jobs.

use std::time::Duration;

use bstd_protocol::{ElementChanges, Event, LogSettings, RoundEnded, RoundOutcome, RoundStarted};

use super::{ElementFormat, LogEntry, LogFormat, LogLevel, Text, error};
use crate::failure::Result;

const PATHS_SHOWN: usize = 3;

/// The log text for a watch's event. Empty for any other event.
pub fn watch_event(event: &Event, format: &LogFormat) -> Text {
    let line = |level, message: &str| format.render(&LogEntry::new(level, message));
    match event {
        Event::RoundStarted(started) => line(LogLevel::Start, &round_title(started)),
        Event::RoundEnded(ended) => round_end(ended, format),
        Event::CommandEnded { exit_code: Some(0) } => line(LogLevel::Info, "The command succeeded"),
        Event::CommandEnded { exit_code: Some(code) } => {
            line(LogLevel::Warning, &format!("The command exited with code {code}"))
        }
        Event::Idle => line(LogLevel::Info, "Waiting for changes"),
        Event::LoadFailed { error: report } => error(report),
        _ => Text::default(),
    }
}

fn round_title(RoundStarted { round, changed, .. }: &RoundStarted) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let shown = changed.iter().take(PATHS_SHOWN);
    let shown: Vec<_> =
        shown.map(|path| path.strip_prefix(&here).unwrap_or(path).to_string_lossy()).collect();
    match changed.len() {
        0 => format!("Round {round}"),
        1..=PATHS_SHOWN => format!("Round {round}: {} changed", shown.join(", ")),
        _ => format!("Round {round}: {} and more changed", shown.join(", ")),
    }
}

fn round_end(ended: &RoundEnded, format: &LogFormat) -> Text {
    let (level, remark) = match ended.outcome {
        RoundOutcome::Succeeded => (LogLevel::Success, ""),
        RoundOutcome::Failed => (LogLevel::Failure, ""),
        RoundOutcome::Superseded => (LogLevel::Info, " was cut short"),
    };
    let (message, elapsed) = (format!("Round {}{remark}", ended.round), Duration::from_micros(ended.elapsed));
    let mut text = format.render(&LogEntry { elapsed: Some(elapsed), ..LogEntry::new(level, &message) });
    if let Some(report) = ended.error.as_ref().filter(|report| !report.message.is_empty()) {
        text.append(&error(report));
        text.plain("\n");
    }
    text
}

pub fn element_changes(changes: &ElementChanges, settings: &LogSettings) -> Result<Text> {
    let format = ElementFormat::parse(&changes.format, settings.key_length)?;
    let mut text = if changes.changed.is_empty() { Text::default() } else { format.render(&changes.changed) };
    for name in &changes.removed {
        text.plain(format!("removed {name}\n"));
    }
    Ok(text)
}
