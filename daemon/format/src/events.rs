//! The YAML parser, with its quirks kept in one place. It is a port of libyaml, which BuildStream uses:
//! stricter ones refuse files that it accepts.

use std::io::{BufReader, Chain, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use bstd_base::provenance::{BYTE_ORDER_MARK, lines};
use libyaml_safer::{ErrorKind, Event, Mark, Parser};

/// The size of the input buffer. The parser decodes all that it is offered at once, at four bytes a
/// character.
const MAX_BUFFERED_BYTES: usize = 8 << 10;

type Input<'a> = BufReader<Chain<Chain<&'a [u8], &'a [u8]>, &'a [u8]>>;

/// A stream of libyaml events. Positions count from after any byte order mark.
pub(crate) struct Events<'a> {
    parser: Parser<Input<'a>>,
    text: &'a str,
    reached: Mark,
}

pub(crate) struct SyntaxError {
    pub mark: Mark,
    pub problem: String,
}

impl<'a> Events<'a> {
    pub fn new(text: &'a str) -> Self {
        let text = text.trim_start_matches(BYTE_ORDER_MARK);
        // The parser takes any first byte of 0xEF for a byte order mark, so it always gets a true one.
        // It also cannot end a block scalar at the end of its input.
        let input = BYTE_ORDER_MARK.as_bytes().chain(text.as_bytes()).chain(&b"\n"[..]);
        let mut parser = Parser::new();
        parser.set_input(BufReader::with_capacity(MAX_BUFFERED_BYTES.min(text.len() + 4), input));
        Self { parser, text, reached: Mark::default() }
    }

    pub fn next(&mut self) -> Result<Event, SyntaxError> {
        // The parser panics on a few malformed inputs, such as a tag that touches a comma.
        let (mark, problem) = match catch_unwind(AssertUnwindSafe(|| self.parser.parse())) {
            Ok(Ok(event)) => {
                self.reached = event.end_mark;
                return Ok(event);
            }
            Ok(Err(error)) if error.kind() == ErrorKind::Reader => {
                self.forbidden_character().unwrap_or((self.reached, error.problem().to_owned()))
            }
            Ok(Err(error)) => {
                let context = error.context().map(|context| format!(" {context}")).unwrap_or_default();
                (error.problem_mark().unwrap_or(self.reached), format!("{}{context}", error.problem()))
            }
            Err(_) => (self.reached, "what follows cannot be read".to_owned()),
        };
        Err(SyntaxError { mark, problem })
    }

    /// Finds the first character that YAML forbids, since the parser does not report its position.
    fn forbidden_character(&self) -> Option<(Mark, String)> {
        let is_forbidden = |c: char| (c.is_control() && c != '\t') || matches!(c, '\u{fffe}' | '\u{ffff}');
        (0..).zip(lines(self.text)).find_map(|(line, text)| {
            let (column, character) = (0..).zip(text.chars()).find(|(_, c)| is_forbidden(*c))?;
            let mut mark = Mark::default();
            (mark.line, mark.column) = (line, column);
            Some((mark, format!("the control character U+{:04X} is not allowed", u32::from(character))))
        })
    }
}
