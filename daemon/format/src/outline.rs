//! Where each key and value of a text starts and ends, as an editor counts.

use std::ops::Range;

use bstd_base::Provenance;
use libyaml_safer::{EventData, Mark};

use crate::events::Events;
use crate::{Text, YamlSize};

/// A line and a column, both from 0. Columns are in characters, and a byte order mark does not count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub line: u32,
    pub column: u32,
}

impl Position {
    pub fn plus(self, columns: usize) -> Self {
        Self { column: self.column.saturating_add(columns as u32), ..self }
    }
}

/// A key, or a value that is plain text.
pub struct YamlToken {
    pub text: Text,
    /// Where it is written, including any quotes.
    pub range: Range<Position>,
    /// The keys that lead to it, outermost first.
    pub keys: Vec<Text>,
    /// Where the innermost mapping that contains it starts.
    pub mapping_start: Position,
    /// For a key, where its value starts.
    pub value: Option<Position>,
}

/// The lines and tokens of a text. For malformed text, it has the tokens before the error.
pub struct Outline {
    pub lines: Vec<String>,
    pub tokens: Vec<YamlToken>,
    /// Where each of the parser's lines starts: it breaks lines at more characters than editors do.
    parser_lines: Vec<Position>,
}

enum OpenCollection {
    List,
    /// Its start, and the index of the key token whose value is being read.
    Mapping(Position, Option<usize>),
}

impl Outline {
    pub fn new(text: &str) -> Self {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
        let lines: Vec<String> = text.split('\n').map(str::to_owned).collect();
        let mut parser_lines = Vec::new();
        for (line, text) in (0..).zip(&lines) {
            let breaks =
                (1..).zip(text.chars()).filter(|(_, c)| matches!(c, '\u{85}' | '\u{2028}' | '\u{2029}'));
            let columns = std::iter::once(0).chain(breaks.map(|(column, _)| column));
            parser_lines.extend(columns.map(|column| Position { line, column }));
        }
        let mut outline = Self { lines, tokens: Vec::new(), parser_lines };
        outline.read(&text);
        outline
    }

    fn read(&mut self, text: &str) {
        let mut events = Events::new(text);
        let mut open = Vec::new();
        while open.len() <= YamlSize::LIMIT.depth
            && self.tokens.len() <= YamlSize::LIMIT.values
            && let Ok(event) = events.next()
        {
            let position_of = |mark: Mark| self.translate(mark.line as usize, mark.column as usize);
            let range = position_of(event.start_mark)..position_of(event.end_mark);
            let awaits_key = matches!(open.last(), Some(OpenCollection::Mapping(_, None)));
            if let Some(OpenCollection::Mapping(_, Some(key))) = open.last() {
                self.tokens[*key].value = Some(range.start);
            }
            let ends_value = match event.data {
                EventData::StreamEnd => break,
                EventData::SequenceStart { .. } => {
                    open.push(OpenCollection::List);
                    false
                }
                EventData::MappingStart { .. } => {
                    open.push(OpenCollection::Mapping(range.start, None));
                    false
                }
                EventData::SequenceEnd | EventData::MappingEnd => open.pop().is_some(),
                EventData::Scalar { value, .. } => {
                    self.add(&value, range, &open, awaits_key);
                    true
                }
                _ => false,
            };
            if let Some(OpenCollection::Mapping(_, key)) = open.last_mut().filter(|_| ends_value) {
                *key = self.tokens.len().checked_sub(1).filter(|_| key.is_none());
            }
        }
    }

    fn add(&mut self, text: &str, range: Range<Position>, open: &[OpenCollection], is_key: bool) {
        let (mut keys, mut mapping_start) = (Vec::new(), Position::default());
        for level in open {
            if let OpenCollection::Mapping(start, key) = level {
                mapping_start = *start;
                keys.extend(key.map(|key| self.tokens[key].text.clone()));
            }
        }
        let value = is_key.then_some(range.end);
        self.tokens.push(YamlToken { text: text.trim().into(), range, keys, mapping_start, value });
    }

    fn translate(&self, line: usize, column: usize) -> Position {
        let end = || self.whole_line(self.lines.len() as u32 - 1).end;
        self.parser_lines.get(line).map_or_else(end, |start| start.plus(column))
    }

    /// The position of a node that was parsed from the same text.
    pub fn position(&self, at: &Provenance) -> Position {
        self.translate((at.line() as usize).saturating_sub(1), at.column() as usize)
    }

    pub fn line(&self, line: u32) -> &str {
        self.lines.get(line as usize).map_or("", String::as_str)
    }

    pub fn whole_line(&self, line: u32) -> Range<Position> {
        let start = Position { line, column: 0 };
        start..start.plus(self.line(line).chars().count())
    }

    /// Each line's part of `range`, with where it starts.
    pub fn text_by_line(&self, range: &Range<Position>) -> Vec<(Position, String)> {
        let part = |line| {
            let column = if line == range.start.line { range.start.column } else { 0 };
            let end = if line == range.end.line { range.end.column } else { u32::MAX };
            let text = self.line(line).chars().take(end as usize).skip(column as usize).collect();
            (Position { line, column }, text)
        };
        (range.start.line..=range.end.line).map(part).collect()
    }
}
