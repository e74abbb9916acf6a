//! Log lines, in the user's `message-format`.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anstyle::Style;
use bstd_protocol::{Level, LogSettings};
use jiff::Timestamp;

use super::palette::{BLUE, CONTENT, CYAN, DETAIL, ERROR, FRAME, GREEN, MAGENTA, RED, YELLOW};
use super::{INDENT, Text, indented, key_or_unknown, local_time, short_key};
use crate::failure::{Failure, Result};

/// How much of a log's end is searched for its last lines.
const TAIL_BYTES: u64 = 4 << 20;

/// The label of a log line: a message's level, or `Skipped` for a job.
#[derive(Clone, Copy, PartialEq)]
pub enum LogLevel {
    Debug,
    Status,
    Info,
    Warning,
    Error,
    Start,
    Success,
    Failure,
    Skipped,
}

impl LogLevel {
    fn label(self) -> (Style, &'static str) {
        match self {
            Self::Debug => (CYAN, "DEBUG"),
            Self::Status => (CYAN, "STATUS"),
            Self::Info => (MAGENTA, "INFO"),
            Self::Warning => (YELLOW, "WARNING"),
            Self::Error => (RED, "ERROR"),
            Self::Start => (BLUE, "START"),
            Self::Success => (GREEN, "SUCCESS"),
            Self::Failure => (RED, "FAILURE"),
            Self::Skipped => (YELLOW, "SKIPPED"),
        }
    }

    fn is_error(self) -> bool {
        matches!(self, Self::Error | Self::Failure)
    }
}

impl From<Level> for LogLevel {
    fn from(level: Level) -> Self {
        match level {
            Level::Debug => Self::Debug,
            Level::Status => Self::Status,
            Level::Info => Self::Info,
            Level::Warning => Self::Warning,
            Level::Error => Self::Error,
            Level::Start => Self::Start,
            Level::Success => Self::Success,
            Level::Failure => Self::Failure,
        }
    }
}

/// One message of the log.
pub struct LogEntry<'a> {
    pub level: LogLevel,
    pub message: &'a str,
    pub detail: Option<&'a str>,
    pub time: Timestamp,
    pub elapsed: Option<Duration>,
    pub element: Option<&'a str>,
    /// What the job does, for a message from a job.
    pub action: Option<&'a str>,
    pub key: Option<&'a str>,
    /// The job's log, for the messages that start and end a job.
    pub log_file: Option<&'a Path>,
}

impl<'a> LogEntry<'a> {
    pub fn new(level: LogLevel, message: &'a str) -> Self {
        let time = Timestamp::now();
        Self {
            level,
            message,
            time,
            detail: None,
            elapsed: None,
            element: None,
            action: None,
            key: None,
            log_file: None,
        }
    }
}

enum Column {
    Literal(String),
    Elapsed { microseconds: bool },
    Wallclock { microseconds: bool },
    Key,
    Element,
    Action,
    Message,
}

impl Column {
    fn named(name: &str) -> Option<Self> {
        Some(match name {
            "elapsed" => Self::Elapsed { microseconds: false },
            "elapsed-us" => Self::Elapsed { microseconds: true },
            "wallclock" => Self::Wallclock { microseconds: false },
            "wallclock-us" => Self::Wallclock { microseconds: true },
            "key" => Self::Key,
            "element" => Self::Element,
            "action" => Self::Action,
            "message" => Self::Message,
            _ => return None,
        })
    }

    /// Parses a message format. The error is the text from the first invalid `%` on.
    fn parse_all(mut format: &str) -> Result<Vec<Self>, &str> {
        let mut columns = Vec::new();
        while !format.is_empty() {
            let (column, rest) = if let Some(rest) = format.strip_prefix("%%") {
                (Self::Literal("%".into()), rest)
            } else if let Some(variable) = format.strip_prefix('%') {
                let (name, rest) =
                    variable.strip_prefix('{').and_then(|it| it.split_once('}')).ok_or(format)?;
                (Self::named(name).ok_or(format)?, rest)
            } else {
                let (literal, rest) = format.split_at(format.find('%').unwrap_or(format.len()));
                (Self::Literal(literal.into()), rest)
            };
            columns.push(column);
            format = rest;
        }
        Ok(columns)
    }
}

/// The user's log settings, with the parsed `message-format`.
pub struct LogFormat {
    pub settings: LogSettings,
    columns: Vec<Column>,
}

/// The format for what is said before the user's configuration is known.
impl Default for LogFormat {
    fn default() -> Self {
        let settings = LogSettings {
            log_directory: PathBuf::new(),
            key_length: 8,
            verbose: true,
            debug: false,
            error_lines: 20,
            message_lines: 20,
            element_format: "%{state: >12} %{full-key} %{name} %{workspace-dirs}".into(),
            message_format: "[%{elapsed}][%{key}][%{element}] %{action} %{message}".into(),
        };
        Self { columns: Column::parse_all(&settings.message_format).unwrap_or_default(), settings }
    }
}

impl LogFormat {
    pub fn new(settings: LogSettings) -> Result<Self> {
        let columns = Column::parse_all(settings.message_format.trim()).map_err(|rest| {
            Failure::new(
                "invalid-format",
                format!("Invalid message-format in the user configuration, at '{rest}'"),
            )
            .with_detail(
                "After % comes another %, or one of {elapsed}, {elapsed-us}, {wallclock}, {wallclock-us}, \
                     {key}, {element}, {action} and {message}",
            )
        })?;
        Ok(Self { settings, columns })
    }

    /// Lays out an entry. Empty if the settings hide it.
    pub fn render(&self, entry: &LogEntry) -> Text {
        let mut text = Text::default();
        let LogSettings { verbose, debug, .. } = self.settings;
        if (entry.level == LogLevel::Status && !verbose) || (entry.level == LogLevel::Debug && !debug) {
            return text;
        }
        if debug {
            text.styled(FRAME, "pid:").styled(CONTENT, format!("{:<5}", std::process::id()));
            text.styled(FRAME, "element name:")
                .styled(CONTENT, format!("{:<30}", entry.element.unwrap_or("n/a")));
        }
        for column in &self.columns {
            self.column(&mut text, column, entry);
        }
        text.plain("\n");
        let detail = entry.detail.filter(|detail| !detail.is_empty());
        if let Some(detail) = detail {
            self.detail(&mut text, detail, entry);
        }
        let failed_log = entry.log_file.filter(|_| entry.level == LogLevel::Failure);
        if let Some(path) = failed_log {
            self.failed_log(&mut text, path);
        }
        if detail.is_some() || failed_log.is_some() {
            text.plain("\n");
        }
        text
    }

    fn column(&self, text: &mut Text, column: &Column, entry: &LogEntry) {
        match column {
            Column::Literal(literal) => text.styled(FRAME, literal),
            Column::Elapsed { microseconds } => text.styled(CONTENT, time_code(entry.elapsed, *microseconds)),
            Column::Wallclock { microseconds } => {
                text.styled(CONTENT, local_time(entry.time, if *microseconds { "%T.%6f" } else { "%T" }))
            }
            Column::Key if entry.key.is_none() && entry.action.is_none() => {
                text.plain(" ".repeat(self.settings.key_length.min(64) as usize))
            }
            Column::Key => text.styled(
                if entry.level.is_error() { ERROR } else { CONTENT },
                short_key(key_or_unknown(entry.key), self.settings.key_length),
            ),
            Column::Element => text
                .styled(CONTENT, format!("{:>8}", entry.action.unwrap_or("main")))
                .styled(FRAME, ":")
                .styled(CONTENT, format!("{:<30}", entry.element.unwrap_or("core activity"))),
            Column::Action => {
                let (style, label) = entry.level.label();
                text.styled(style.bold().dimmed(), format!("{label:<7}"))
            }
            Column::Message => match (entry.log_file, entry.level) {
                (Some(path), LogLevel::Start | LogLevel::Success) => {
                    text.styled(CONTENT.dimmed(), self.log_name(path))
                }
                _ => text.plain(entry.message),
            },
        };
    }

    fn detail(&self, text: &mut Text, detail: &str, entry: &LogEntry) {
        let limit = self.settings.message_lines as usize;
        let hidden = detail.lines().count().saturating_sub(limit);
        text.plain("\n");
        if entry.level.is_error() || entry.element.is_none() || hidden == 0 {
            let style = if entry.level.is_error() { ERROR.bold() } else { DETAIL };
            let lines = indented(detail);
            text.styled(style, lines.strip_suffix('\n').unwrap_or(&lines));
        } else {
            let shown: String = detail.split_inclusive('\n').take(limit).collect();
            text.styled(DETAIL, indented(&shown)).plain(INDENT);
            if limit > 0 {
                text.styled(CONTENT.dimmed(), format!("Message contains {hidden} additional lines"));
            }
        }
        text.plain("\n");
    }

    fn failed_log(&self, text: &mut Text, path: &Path) {
        let count = self.settings.error_lines;
        let mut block = Text::from("\n");
        if !self.settings.verbose {
            block.styled(ERROR, format!("Log file: {INDENT}{}\n", self.log_name(path)));
        } else if count > 0 {
            let rule = "=".repeat(70);
            let tail =
                last_lines(path, count).unwrap_or_else(|error| format!("Cannot read the log: {error}"));
            block
                .styled(
                    ERROR,
                    format!("Printing the last {count} lines from log file:\n{}\n", path.display()),
                )
                .styled(ERROR, &rule)
                .styled(DETAIL, format!("\n{tail}\n"))
                .styled(ERROR, &rule)
                .plain("\n");
        }
        text.append_indented(&block);
    }

    fn log_name(&self, path: &Path) -> String {
        path.strip_prefix(&self.settings.log_directory).unwrap_or(path).display().to_string()
    }
}

fn time_code(elapsed: Option<Duration>, microseconds: bool) -> String {
    let Some(elapsed) = elapsed else {
        return if microseconds { "--:--:--.------" } else { "--:--:--" }.into();
    };
    let seconds = elapsed.as_secs();
    let code = format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    if microseconds { format!("{code}.{:06}", elapsed.subsec_micros()) } else { code }
}

fn last_lines(path: &Path, count: u32) -> io::Result<String> {
    let mut file = File::open(path)?;
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
    let mut bytes = Vec::new();
    file.take(TAIL_BYTES).read_to_end(&mut bytes)?;
    let content = String::from_utf8_lossy(&bytes);
    let mut lines: Vec<_> = content.lines().rev().take(count as usize).collect();
    lines.reverse();
    Ok(lines.join("\n").trim_end().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn format(message_format: &str) -> Result<LogFormat> {
        let message_format = message_format.into();
        LogFormat::new(LogSettings {
            message_format,
            error_lines: 2,
            message_lines: 1,
            ..LogFormat::default().settings
        })
    }

    #[test]
    fn lays_out_the_default_line() {
        let entry = LogEntry {
            elapsed: Some(Duration::from_secs(3723)),
            ..LogEntry::new(LogLevel::Success, "Build")
        };
        assert_eq!(
            LogFormat::default().render(&entry).as_str(),
            "[01:02:03][        ][    main:core activity                 ] SUCCESS Build\n"
        );
    }

    #[test]
    fn shortens_details_except_those_of_errors() {
        let render = |level| {
            let entry =
                LogEntry { element: Some("a.bst"), detail: Some("1\n2\n3\n"), ..LogEntry::new(level, "m") };
            format("%%%{message}").unwrap().render(&entry)
        };
        assert_eq!(
            render(LogLevel::Info).as_str(),
            "%m\n\n    1\n    Message contains 2 additional lines\n\n"
        );
        assert_eq!(render(LogLevel::Error).as_str(), "%m\n\n    1\n    2\n    3\n\n");
        assert_eq!(render(LogLevel::Debug).as_str(), "");
    }

    #[test]
    fn a_failed_job_shows_the_end_of_its_log() {
        let log = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&log, b"one\ntwo\n\xff\n").unwrap();
        let entry = LogEntry { log_file: Some(log.path()), ..LogEntry::new(LogLevel::Failure, "m") };
        let text = format("%{message}").unwrap().render(&entry);
        assert!(text.as_str().contains("=\n    two\n    \u{fffd}\n    ="), "{}", text.as_str());
    }

    #[test]
    fn refuses_unknown_variables() {
        assert!(["%{colour}", "50%", "%{key"].iter().all(|it| format(it).is_err()));
    }
}
