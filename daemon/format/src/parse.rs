//! Parses YAML text into nodes.

use std::sync::Arc;

use bstd_base::{Error, LoadReason, Provenance, Result, SourceFile};
use libyaml_safer::{Event, EventData, Mark};

use crate::events::{Events, SyntaxError};
use crate::{Mapping, Node, OrderedMap, Scalar, Sequence, Text, YamlSize};

/// Parses text that is not in a file of the user's.
pub fn parse_str(name: &str, text: &str) -> Result<Mapping> {
    parse(SourceFile::new(name.into(), name.to_owned(), None, text.into()))
}

/// Parses a file whose top level is a mapping, or that is empty.
pub fn parse(file: SourceFile) -> Result<Mapping> {
    parse_shared(&Arc::new(file))
}

pub(crate) fn parse_shared(file: &Arc<SourceFile>) -> Result<Mapping> {
    let size = YamlSize { bytes: file.text.len(), ..YamlSize::default() };
    let reader = NodeParser { events: Events::new(&file.text), file, size };
    reader.check_size(Mark::default())?;
    reader.document()
}

struct NodeParser<'a> {
    events: Events<'a>,
    file: &'a Arc<SourceFile>,
    /// The size of what has been parsed so far.
    size: YamlSize,
}

impl NodeParser<'_> {
    fn provenance(&self, mark: Mark) -> Provenance {
        let narrow = |number: u64| u32::try_from(number).unwrap_or(u32::MAX);
        Provenance::new(self.file.clone(), narrow(mark.line + 1), narrow(mark.column))
    }

    fn malformed(&self, mark: Mark, problem: impl std::fmt::Display) -> Error {
        Error::load(LoadReason::InvalidYaml, format!("Malformed YAML: {problem}")).at(&self.provenance(mark))
    }

    fn check_size(&self, mark: Mark) -> Result<()> {
        let Some(exceeded_limit) = self.size.exceeded_limit() else { return Ok(()) };
        Err(Error::load(LoadReason::InvalidYaml, format!("The file has {exceeded_limit}"))
            .at(&self.provenance(mark)))
    }

    fn next(&mut self) -> Result<Event> {
        self.events.next().map_err(|SyntaxError { mark, problem }| {
            let (report, provenance) = (self.malformed(mark, problem), self.provenance(mark));
            let line = provenance.line_text().unwrap_or_default();
            let mut indent = line.chars().take_while(|c| c.is_whitespace() || *c == '-');
            if indent.any(|c| c == '\t') { report.hint("Indent with spaces, not tabs.") } else { report }
        })
    }

    fn document(mut self) -> Result<Mapping> {
        let mut root = None;
        loop {
            let event = self.next()?;
            match event.data {
                EventData::StreamStart { .. }
                | EventData::DocumentStart { .. }
                | EventData::DocumentEnd { .. } => {}
                EventData::StreamEnd => break,
                _ if root.is_some() => return Err(self.malformed(event.start_mark, "more than one document")),
                _ => {
                    let mark = event.start_mark;
                    match self.node(event, 0)? {
                        Node::Mapping(mapping) => root = Some(mapping),
                        _ => return Err(self.malformed(mark, "the top level must be a dictionary")),
                    }
                }
            }
        }
        Ok(root.unwrap_or_else(|| Mapping::new(OrderedMap::default(), self.provenance(Mark::default()))))
    }

    fn node(&mut self, event: Event, depth: usize) -> Result<Node> {
        let mark = event.start_mark;
        self.size = self.size.with(YamlSize { values: 1, ..YamlSize::default() }, depth);
        self.check_size(mark)?;
        match event.data {
            EventData::SequenceStart { anchor: None, .. } => self.sequence(mark, depth),
            EventData::MappingStart { anchor: None, .. } => self.mapping(mark, depth),
            _ => Ok(Scalar::new(&self.text(event)?, self.provenance(mark)).into()),
        }
    }

    fn text(&self, event: Event) -> Result<String> {
        let problem = match event.data {
            EventData::Scalar { anchor: None, tag, value, .. } => {
                if tag.is_none_or(|tag| tag.starts_with("tag:yaml.org,2002:")) {
                    return Ok(value);
                }
                "tags are not allowed"
            }
            EventData::SequenceStart { anchor: None, .. } | EventData::MappingStart { anchor: None, .. } => {
                "a key must be plain text"
            }
            _ => "anchors and aliases are not allowed",
        };
        Err(self.malformed(event.start_mark, problem))
    }

    fn sequence(&mut self, start: Mark, depth: usize) -> Result<Node> {
        let mut items = Vec::new();
        loop {
            let event = self.next()?;
            if event.data == EventData::SequenceEnd {
                items.shrink_to_fit();
                return Ok(Sequence::new(items, self.provenance(start)).into());
            }
            items.push(self.node(event, depth + 1)?);
        }
    }

    fn mapping(&mut self, start: Mark, depth: usize) -> Result<Node> {
        let mut entries = OrderedMap::<Text, Node>::default();
        loop {
            let event = self.next()?;
            if event.data == EventData::MappingEnd {
                return Ok(Mapping::new(entries, self.provenance(start)).into());
            }
            let mark = event.start_mark;
            let key = self.text(event)?;
            if entries.contains_key(key.as_str()) {
                return Err(self.malformed(mark, format_args!("Duplicate key {key}")));
            }
            let event = self.next()?;
            entries.insert(key.into(), self.node(event, depth + 1)?);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn message(text: &str) -> String {
        let error = parse_str("a.bst", text).unwrap_err();
        assert!(error.is(LoadReason::InvalidYaml));
        error.to_string()
    }

    #[test]
    fn nodes_know_their_place() {
        let root = parse_str("a.bst", "kind: manual\nconfig:\n  list:\n  - é\n  - [x, y]\n").unwrap();
        assert_eq!(root.scalar("kind").unwrap().at.to_string(), "a.bst [line 1 column 6]");
        let config = root.section("config").unwrap();
        assert_eq!(config.list("list").unwrap()[1].at().line_text(), Some("  - [x, y]"));
    }

    #[test]
    fn files_as_people_save_them_give_one_result() {
        let clean = json!({"a": "x\ny", "b": ""});
        for text in ["a: |\n  x\n  y\nb:\n", "\u{feff}a: |\r\n  x\r\n  y\r\nb:", "b:\na: |\n  x\n  y"] {
            assert_eq!(parse_str("f", text).unwrap().to_json(), clean, "{text:?}");
        }
        assert!(parse_str("f", "# nothing\n").unwrap().is_empty());
    }

    #[test]
    fn flow_collections_may_close_at_the_margin() {
        assert_eq!(parse_str("f", "a:\n  b: [\n  x,\n]\n").unwrap().to_json(), json!({"a": {"b": ["x"]}}));
    }

    #[test]
    fn what_the_format_forbids_is_named() {
        assert!(message("a: 1\na: 2\n").contains("[line 2 column 0]: Malformed YAML: Duplicate key a"));
        assert!(message("a: &x 1\n").contains("anchors"));
        assert!(message("a: !x 1\n").contains("tags"));
        assert!(message("- a\n").contains("dictionary"));
        assert!(message(&format!("a: {}{}", "[".repeat(200), "]".repeat(200))).contains("nested"));
    }

    #[test]
    fn stray_characters_are_found() {
        let found = message("a: b\r\né: \x1b[1m\r\n");
        assert!(found.contains("[line 2 column 3]: Malformed YAML: the control character U+001B"), "{found}");
        for text in ["a:\n\tb: c", "a:\r\n  b: c\r\n\td: e", "a:\r\tb: c", "a:\n-\tb"] {
            let hint = parse_str("f", text).unwrap_err().hint.clone();
            assert_eq!(hint.as_deref(), Some("Indent with spaces, not tabs."), "{text:?}");
        }
    }

    #[test]
    fn a_no_break_space_is_blamed_for_what_it_breaks() {
        for text in ["a:\n  b:\u{a0}c\n  d: e", "a:\n  b:\u{a0}c", "a:\n\u{a0} b: c"] {
            let error = parse_str("f", text).and_then(|root| root.section("a")).unwrap_err();
            assert!(error.hint.as_ref().unwrap().starts_with("Line 2 has a no-break space"), "{text:?}");
        }
    }

    #[test]
    fn any_character_may_come_first_or_straddle_a_buffer() {
        let long = "é😀".repeat(10_000);
        assert_eq!(parse_str("f", &format!("Ａ: {long}")).unwrap().to_json(), json!({ "Ａ": long }));
    }

    #[test]
    fn the_line_of_a_node_is_quoted_whatever_ends_lines() {
        let lines: Vec<_> = (0..100).map(|n| format!("é{n}: a")).collect();
        for line_break in ["\n", "\r\n", "\r", "\u{2028}"] {
            let root = parse_str("f", &format!("\u{feff}{}", lines.join(line_break))).unwrap();
            let quoted: Vec<_> = root.iter().map(|(_, value)| value.at().line_text().unwrap()).collect();
            assert_eq!(quoted, lines);
        }
    }

    #[test]
    fn random_text_never_panics() {
        let pieces = [
            "a", ": ", "\n", "  ", "- ", "|", ">", "\"", "'", "[", "]", "{", "}", "\\", "#", "é", "\t", "%",
            "!", ",", "?", "---", "\r", "\\u", "&", "*", "\0",
        ];
        let mut random = fastrand::Rng::with_seed(7);
        let parsed = bstd_mutation::rounds(20_000)
            .filter(|_| {
                let text: String =
                    (0..random.usize(1..10)).map(|_| pieces[random.usize(..pieces.len())]).collect();
                parse_str("f", &format!("k: {text}")).is_ok()
            })
            .count();
        assert!(parsed > 1000);
    }
}
