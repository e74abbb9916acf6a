//! The YAML parser, with its quirks kept in one place. It is a port of libyaml, which BuildStream uses:
//! stricter ones refuse files that it accepts.

use std::io::{BufReader, Chain, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use bstd_base::provenance::{BYTE_ORDER_MARK, lines};
use libyaml_safer::{ErrorKind, Event, EventData, Mark, Parser, ScalarStyle};

/// The size of the input buffer. The parser decodes all that it is offered at once, at four bytes a
/// character.
const MAX_BUFFERED_BYTES: usize = 8 << 10;

type Input<'a> = BufReader<Chain<Chain<&'a [u8], &'a [u8]>, &'a [u8]>>;

/// A stream of libyaml events. Positions count from after any byte order mark.
pub(crate) struct Events<'a> {
    parser: Parser<Input<'a>>,
    text: &'a str,
    reached: Mark,
    /// The start and style of the last event, if that was a scalar.
    last_scalar: Option<(Mark, ScalarStyle)>,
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
        Self { parser, text, reached: Mark::default(), last_scalar: None }
    }

    pub fn next(&mut self) -> Result<Event, SyntaxError> {
        // The parser panics on a few malformed inputs, such as a tag that touches a comma.
        let (mark, problem) = match catch_unwind(AssertUnwindSafe(|| self.parser.parse())) {
            Ok(Ok(event)) => {
                self.reached = event.end_mark;
                self.last_scalar = match event.data {
                    EventData::Scalar { style, .. } => Some((event.start_mark, style)),
                    _ => None,
                };
                return Ok(event);
            }
            Ok(Err(error)) if error.kind() == ErrorKind::Reader => {
                self.forbidden_character().unwrap_or((self.reached, error.problem().to_owned()))
            }
            Ok(Err(error)) => {
                let context = error.context().map(|context| format!(" {context}")).unwrap_or_default();
                let noticed = error.problem_mark().unwrap_or(self.reached);
                (self.unfinished(&error, noticed).unwrap_or(noticed), format!("{}{context}", error.problem()))
            }
            Err(_) => (self.reached, "what follows cannot be read".to_owned()),
        };
        Err(SyntaxError { mark, problem })
    }

    /// The start of something on an earlier line that lacks its end or its colon, which the parser notices only
    /// when it gets to what follows.
    fn unfinished(&self, error: &libyaml_safer::Error, noticed: Mark) -> Option<Mark> {
        let lines_from = |mark: Mark| lines(self.text).skip(mark.line as usize);
        let is_unclosed = |open, close| {
            let count = |bracket: char| {
                error
                    .context_mark()
                    .into_iter()
                    .flat_map(lines_from)
                    .map(|line| line.matches(bracket).count())
                    .sum::<usize>()
            };
            count(open) > count(close)
        };
        let context_is_at_fault = match error.context() {
            Some("while scanning a simple key" | "while scanning a quoted scalar") => true,
            Some("while parsing a flow sequence") => is_unclosed('[', ']'),
            Some("while parsing a flow mapping") => is_unclosed('{', '}'),
            _ => false,
        };
        let indent =
            |mark| lines_from(mark).next().map(|line| line.chars().take_while(|c| *c == ' ').count());
        let start = match self.last_scalar {
            _ if context_is_at_fault => error.context_mark()?,
            // A quote that was meant to open a value has closed this one.
            Some((start, ScalarStyle::SingleQuoted | ScalarStyle::DoubleQuoted))
                if self.reached.line == noticed.line =>
            {
                start
            }
            // It is placed like a key, and has no colon.
            Some((start, ScalarStyle::Plain))
                if [indent(start), indent(noticed)] == [Some(start.column as usize); 2]
                    && lines_from(start).next().is_some_and(|line| !line.contains(':')) =>
            {
                start
            }
            _ => return None,
        };
        (start.line < noticed.line).then_some(start)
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
