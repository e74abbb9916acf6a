//! Where a node was written.

use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

pub const BYTE_ORDER_MARK: &str = "\u{feff}";

const LINES_PER_INDEX_ENTRY: usize = 32;

/// The lines that the parser counts, without their breaks. After a final break comes an empty one.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    let text = text.trim_start_matches(BYTE_ORDER_MARK);
    spans(text, 0).map(|span| &text[span])
}

/// Of the line that begins at `start`, and of all after it.
fn spans(text: &str, start: usize) -> impl Iterator<Item = Range<usize>> {
    let line_at = |start: usize| {
        let length = text[start..].find(['\r', '\n', '\u{85}', '\u{2028}', '\u{2029}']);
        start..length.map_or(text.len(), |length| start + length)
    };
    std::iter::successors(Some(line_at(start)), move |line| {
        let rest = &text[line.end..];
        Some(line_at(line.end + if rest.starts_with("\r\n") { 2 } else { rest.chars().next()?.len_utf8() }))
    })
}

/// A file that nodes come from.
pub struct SourceFile {
    pub path: PathBuf,
    /// The file as messages name it.
    pub name: String,
    /// The full name of the junction whose project holds the file.
    pub junction: Option<String>,
    pub text: Arc<str>,
    /// Where some of the lines begin, so that quoting many does not read the text many times.
    line_index: OnceLock<Box<[usize]>>,
}

impl SourceFile {
    pub fn new(path: PathBuf, name: String, junction: Option<&str>, text: Arc<str>) -> Self {
        Self { path, name, junction: junction.map(str::to_owned), text, line_index: OnceLock::new() }
    }

    fn line(&self, index: usize) -> Option<&str> {
        let text = self.text.trim_start_matches(BYTE_ORDER_MARK);
        let make_index = || spans(text, 0).step_by(LINES_PER_INDEX_ENTRY).map(|line| line.start).collect();
        let start = *self.line_index.get_or_init(make_index).get(index / LINES_PER_INDEX_ENTRY)?;
        spans(text, start).nth(index % LINES_PER_INDEX_ENTRY).map(|span| &text[span])
    }
}

/// A position in a file. The default one is synthetic: the node was made by code.
#[derive(Clone, Default)]
pub struct Provenance {
    file: Option<Arc<SourceFile>>,
    line: u32,
    column: u32,
}

impl Provenance {
    /// `line` counts from 1 and `column` from 0, as BuildStream prints them.
    pub fn new(file: Arc<SourceFile>, line: u32, column: u32) -> Self {
        Self { file: Some(file), line, column }
    }

    pub fn file(&self) -> Option<&Arc<SourceFile>> {
        self.file.as_ref()
    }

    pub fn line(&self) -> u32 {
        self.line
    }

    pub fn column(&self) -> u32 {
        self.column
    }

    pub fn is_synthetic(&self) -> bool {
        self.file.is_none()
    }

    pub fn line_text(&self) -> Option<&str> {
        self.file.as_ref()?.line((self.line as usize).checked_sub(1)?)
    }

    /// This line or one beside it, if it has a no-break space in its indentation or after a colon.
    pub(crate) fn no_break_space_nearby(&self) -> Option<u32> {
        let has_one = |line: &u32| {
            let text = line.checked_sub(1).and_then(|index| self.file.as_ref()?.line(index as usize));
            text.is_some_and(|text| {
                text.contains(":\u{a0}") || text.trim_start_matches([' ', '-']).starts_with('\u{a0}')
            })
        };
        [self.line, self.line.saturating_sub(1), self.line.saturating_add(1)].into_iter().find(has_one)
    }
}

impl PartialEq for Provenance {
    fn eq(&self, other: &Self) -> bool {
        let position = |it: &Self| (it.line, it.column);
        position(self) == position(other) && self.file().map(|it| &it.path) == other.file().map(|it| &it.path)
    }
}

impl fmt::Display for Provenance {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.file {
            Some(file) => write!(out, "{} [line {} column {}]", file.name, self.line, self.column),
            None => out.write_str("[synthetic node]"),
        }
    }
}

impl fmt::Debug for Provenance {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
