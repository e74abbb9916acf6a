//! Which bytes of a text each value takes up.

use std::ops::Range;

use libyaml_safer::{Event, EventData, MappingStyle, Mark, ScalarStyle, SequenceStyle};
use serde_json::Value;

use crate::events::Events;
use crate::node::trim;

const BLANKS: [char; 4] = [' ', '\t', '\r', '\n'];
const BREAKS: [char; 2] = ['\r', '\n'];

/// A value with the byte range that it is written in.
pub(super) struct SpannedValue {
    pub span: Range<usize>,
    pub kind: ValueKind,
}

pub(super) enum ValueKind {
    Scalar(String, ScalarStyle),
    Sequence(CollectionStyle, Vec<Member>),
    Mapping(CollectionStyle, Vec<Member>),
}

/// How a list or a mapping is written.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CollectionStyle {
    Block,
    Flow,
    /// The mapping in `[key: value]`, which has no braces to hold a second entry.
    Pair,
}

/// An entry of a mapping, or an item of a list.
pub(super) struct Member {
    /// From its key or dash to the end of its value.
    pub span: Range<usize>,
    pub key: Option<String>,
    /// Just after its colon or dash, if it has one.
    pub after_indicator: Option<usize>,
    pub value: SpannedValue,
}

impl SpannedValue {
    pub fn equals(&self, value: &Value) -> bool {
        match (&self.kind, value) {
            (ValueKind::Scalar(text, _), Value::String(other)) => text == other,
            (ValueKind::Sequence(_, members), Value::Array(items)) => {
                members.len() == items.len()
                    && members.iter().zip(items).all(|(it, item)| it.value.equals(item))
            }
            (ValueKind::Mapping(_, members), Value::Object(entries)) => {
                let agrees = |member: &Member| Some(member.value.equals(entries.get(member.key.as_ref()?)?));
                members.len() == entries.len() && members.iter().all(|member| agrees(member) == Some(true))
            }
            _ => false,
        }
    }
}

/// Line and column arithmetic on byte offsets into a text.
#[derive(Clone, Copy)]
pub(super) struct Lines<'a>(pub &'a str);

impl Lines<'_> {
    pub fn start(self, at: usize) -> usize {
        self.0[..at].rfind(BREAKS).map_or(0, |found| found + 1)
    }

    /// The end of the line that `at` is on, before its line break.
    pub fn end(self, at: usize) -> usize {
        self.0[at..].find(BREAKS).map_or(self.0.len(), |found| at + found)
    }

    pub fn column(self, at: usize) -> usize {
        self.0[self.start(at)..at].chars().count()
    }

    pub fn is_blank(self, range: Range<usize>) -> bool {
        self.0[range].trim_matches(BLANKS).is_empty()
    }

    pub fn opens_line(self, at: usize) -> bool {
        self.is_blank(self.start(at)..at)
    }

    pub fn skip_blanks(self, at: usize) -> usize {
        self.0.len() - self.0[at..].trim_start_matches(BLANKS).len()
    }

    /// Skips blanks and comments.
    pub fn next_token(self, at: usize) -> usize {
        let mut at = self.skip_blanks(at);
        while self.0[at..].starts_with('#') {
            at = self.skip_blanks(self.end(at));
        }
        at
    }

    /// The position after `indicator`, if that is the next token.
    fn after(self, indicator: char, at: usize) -> Option<usize> {
        let at = self.next_token(at);
        self.0[at..].starts_with(indicator).then_some(at + 1)
    }
}

/// The top-level value of a text that [`crate::parse`] accepts and that has no byte order mark; `None` if
/// it is empty.
pub(super) fn read(text: &str) -> Option<SpannedValue> {
    let mut reader = SpanParser { events: Events::new(text), lines: Lines(text) };
    loop {
        let event = reader.next()?;
        if !matches!(event.data, EventData::StreamStart { .. } | EventData::DocumentStart { .. }) {
            return reader.value(event);
        }
    }
}

struct SpanParser<'a> {
    events: Events<'a>,
    lines: Lines<'a>,
}

impl SpanParser<'_> {
    fn next(&mut self) -> Option<Event> {
        self.events.next().ok()
    }

    fn offset(&self, mark: Mark) -> usize {
        self.lines.0.floor_char_boundary(mark.index as usize)
    }

    fn value(&mut self, event: Event) -> Option<SpannedValue> {
        let text = self.lines.0;
        let (start, end) = (self.offset(event.start_mark), self.offset(event.end_mark));
        let untagged = |tag: Option<String>| {
            let tag_end = tag.and_then(|_| text[start..].find(BLANKS));
            tag_end.map_or(start, |length| self.lines.next_token(start + length))
        };
        match event.data {
            EventData::Scalar { value, style, .. } => {
                // A block scalar reaches over the blank lines that follow it.
                let span = start..start + text[start..end].trim_end_matches(BLANKS).len();
                Some(SpannedValue { span, kind: ValueKind::Scalar(trim(&value).to_owned(), style) })
            }
            EventData::SequenceStart { tag, style, .. } => {
                let form =
                    if style == SequenceStyle::Flow { CollectionStyle::Flow } else { CollectionStyle::Block };
                let (members, end) = self.members(form, untagged(tag), false)?;
                Some(SpannedValue { span: start..end, kind: ValueKind::Sequence(form, members) })
            }
            EventData::MappingStart { tag, style, .. } => {
                let opening = untagged(tag);
                let form = match style {
                    MappingStyle::Flow if text[opening..].starts_with('{') => CollectionStyle::Flow,
                    MappingStyle::Flow => CollectionStyle::Pair,
                    _ => CollectionStyle::Block,
                };
                let (members, end) = self.members(form, opening, true)?;
                Some(SpannedValue { span: start..end, kind: ValueKind::Mapping(form, members) })
            }
            _ => None,
        }
    }

    /// The members of the collection that opens at `opening`, and where it ends.
    fn members(
        &mut self,
        form: CollectionStyle,
        opening: usize,
        keyed: bool,
    ) -> Option<(Vec<Member>, usize)> {
        let lines = self.lines;
        let mut members = Vec::new();
        let mut reached = if form == CollectionStyle::Flow { opening + 1 } else { opening };
        loop {
            let mut event = self.next()?;
            if matches!(event.data, EventData::SequenceEnd | EventData::MappingEnd) {
                return Some((
                    members,
                    if form == CollectionStyle::Flow { self.offset(event.end_mark) } else { reached },
                ));
            }
            let start = lines.next_token(lines.after(',', reached).unwrap_or(reached));
            let (key, after_indicator) = if keyed {
                reached = self.offset(event.end_mark);
                let EventData::Scalar { value: key, .. } = event.data else { return None };
                event = self.next()?;
                (Some(key), lines.after(':', reached))
            } else {
                (None, (form == CollectionStyle::Block).then_some(start + 1))
            };
            let value = self.value(event)?;
            // After a key that has no value, a colon may be the first character of the next key.
            let after_indicator = after_indicator.filter(|at| *at <= value.span.start);
            if after_indicator.is_some() || !value.span.is_empty() {
                reached = value.span.end;
            }
            members.push(Member { span: start..reached, key, after_indicator, value });
        }
    }
}
