//! The layout of what is printed.
//!
//! - [`Text`] is a string with styles from [`palette`]. An [`OutputMode`] says how to render it for one
//!   stream.
//! - [`LogFormat`] lays out a [`LogEntry`] in the user's `message-format`.
//! - [`ElementFormat`] lays out elements for `show`, and for the heading of a build.
//! - [`JobTable`] is the content of the live display.
//! - The other modules each lay out one kind of result.
//!
//! A caller passes protocol values to a function here, and gets `Text`. The console renders that once for
//! each destination, so the terminal and the log file share one layout.
//!
//! Nothing here prints, or calls the daemon.

pub mod artifact;
mod element;
mod error;
mod files;
mod format_spec;
mod job_table;
mod log;
#[cfg(test)]
mod property_tests;
mod session;
mod text;
mod watch;
mod why;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;

pub use self::element::{ElementField, ElementFormat};
pub use self::error::error;
pub use self::files::{change, size};
pub use self::job_table::JobTable;
pub use self::log::{LogEntry, LogFormat, LogLevel};
pub use self::session::{heading, not_pushed, summary, table};
pub use self::text::{OutputMode, Text, palette};
pub use self::watch::{element_changes, watch_event};
pub use self::why::{dry_run, duration, explanations};
use crate::failure::{Context, Result};

const INDENT: &str = "    ";

pub fn json_line(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut line = serde_json::to_vec(value).cannot("encode as JSON")?;
    line.push(b'\n');
    Ok(line)
}

/// A line of JSON for a terminal. It also escapes the control characters that JSON allows unescaped.
pub fn escaped_json_line(value: &impl Serialize) -> Result<String> {
    let mut line = String::new();
    for character in serde_json::to_string(value).cannot("encode as JSON")?.chars().chain(['\n']) {
        if text::is_terminal_control(character) {
            line += &format!("\\u{:04x}", u32::from(character));
        } else {
            line.push(character);
        }
    }
    Ok(line)
}

pub fn capitalized(word: &str) -> String {
    let mut letters = word.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// Indents every line, blank ones too.
fn indented(lines: &str) -> String {
    lines.split_inclusive('\n').flat_map(|line| [INDENT, line]).collect()
}

fn short_key(key: &str, length: u32) -> &str {
    key.get(..length as usize).unwrap_or(key)
}

/// An element's key, or what stands for one that is not known yet.
fn key_or_unknown(key: Option<&str>) -> &str {
    key.unwrap_or("????????????????????????????????????????????????????????????????")
}

fn local_time(time: Timestamp, pattern: &str) -> String {
    time.to_zoned_datetime(TimeZone::system()).strftime(pattern).to_string()
}
