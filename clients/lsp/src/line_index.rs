//! Converting positions. The editor counts columns in UTF-16 units, and the daemon in characters.

use bstd_protocol as protocol;
use lsp_types::{Position, Range};

const BYTE_ORDER_MARK: char = '\u{feff}';

/// The lines of one file, for converting positions in it.
pub struct LineIndex {
    /// The lines, without byte order marks, line ends, or empty lines at the end.
    lines: Vec<String>,
    /// How many the text starts with. The editor counts them as columns, and the daemon does not.
    byte_order_marks: u32,
}

impl LineIndex {
    pub fn new(text: &str) -> Self {
        let byte_order_marks = text.chars().take_while(|it| *it == BYTE_ORDER_MARK).count() as u32;
        let text = text.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches(['\r', '\n']);
        let lines = text.split("\r\n").flat_map(|part| part.split(['\r', '\n'])).map(String::from).collect();
        Self { lines, byte_order_marks }
    }

    /// Indexes a file that is not open. Its byte order mark is not counted, because an editor removes it on
    /// opening.
    pub fn of_file(bytes: &[u8]) -> Self {
        Self { byte_order_marks: 0, ..Self::new(&String::from_utf8_lossy(bytes)) }
    }

    pub fn has_same_lines(&self, other: &Self) -> bool {
        self.lines == other.lines
    }

    /// Converts an editor's position. One past the end of its line means the end of that line.
    pub fn to_daemon(&self, Position { line, character }: Position) -> protocol::Position {
        let character = character.saturating_sub(self.byte_order_marks_in(line));
        let ends = self.characters(line).scan(0, |end, it| {
            *end += it.len_utf16();
            Some(*end)
        });
        protocol::Position { line, column: ends.take_while(|&end| end <= character as usize).count() as u32 }
    }

    pub fn to_lsp(&self, protocol::Position { line, column }: protocol::Position) -> Position {
        let pairs = self.characters(line).take(column as usize).filter(|it| it.len_utf16() == 2).count();
        Position { line, character: column.saturating_add(pairs as u32 + self.byte_order_marks_in(line)) }
    }

    pub fn range(&self, start: protocol::Position, end: protocol::Position) -> Range {
        Range { start: self.to_lsp(start), end: self.to_lsp(end) }
    }

    fn byte_order_marks_in(&self, line: u32) -> u32 {
        if line == 0 { self.byte_order_marks } else { 0 }
    }

    fn characters(&self, line: u32) -> impl Iterator<Item = char> {
        self.lines.get(line as usize).into_iter().flat_map(|it| it.chars())
    }
}
