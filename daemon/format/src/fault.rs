//! Finds the text that an error is about.
//!
//! Errors point at whole values and mappings, as BuildStream's messages do, and those may start many lines
//! from the key or word at fault. That is found here by the name in the message, so it also works for the
//! errors of Python plugins.

use bstd_base::{Error, LoadReason, Provenance, Reason};

use crate::{Outline, Position, YamlToken};

/// The place to show for an error: its location, narrowed to a key or a word where its message names one.
pub fn fault_location(error: &Error) -> Option<Provenance> {
    let at = error.location.as_ref()?;
    let file = at.file()?;
    let outline = Outline::new(&file.text);
    let narrowed = narrow(error, &outline, outline.position(at)).and_then(|position| {
        let narrowed = Provenance::new(file.clone(), position.line + 1, position.column);
        // They differ in a file with line breaks that only YAML counts.
        (outline.position(&narrowed) == position).then_some(narrowed)
    });
    Some(narrowed.unwrap_or_else(|| at.clone()))
}

fn narrow(error: &Error, outline: &Outline, start: Position) -> Option<Position> {
    let message = error.message.as_str();
    let quoted = |before| quoted_after(message, before);
    let keys = || outline.tokens.iter().filter(|token| token.value.is_some());
    let values = || outline.tokens.iter().filter(|token| token.value.is_none());
    let start_of = |token: &YamlToken| token.range.start;

    let unexpected = message.split_once("Unexpected key: ").map(|(_, key)| key);
    if let Some(key) = unexpected.or(quoted("no list for '")).or(quoted("protected variable '")) {
        return keys().rfind(|token| *token.text == *key && token.range.start <= start).map(start_of);
    }
    if let Some(key) = error.hint.as_ref().and_then(|hint| quoted_after(hint, "Is '")) {
        return keys().find(|token| *token.text == *key && token.mapping_start == start).map(start_of);
    }
    if let Some(name) = quoted("undefined variable '") {
        let value = values().find(|token| token.range.start == start)?;
        let reference = format!("%{{{name}}}");
        return (start.line..=value.range.end.line).find_map(|line| {
            let text = outline.lines.get(line as usize)?;
            let columns = text.match_indices(&reference).map(|(offset, _)| text[..offset].chars().count());
            columns.map(|column| Position { line, column: 0 }.plus(column)).find(|found| *found >= start)
        });
    }
    if let Some(name) = named_in_list(error) {
        let is_named =
            |token: &&YamlToken| token.text.split(':').any(|part| Some(part) == name.rsplit(':').next());
        return values().filter(|token| token.range.start >= start).find(is_named).map(start_of);
    }
    let is_under = |token: &YamlToken, key: &str| token.keys.last().is_some_and(|last| **last == *key);
    if let Some((before, _)) = message.split_once(" must be both a build and a runtime") {
        let name = before.rsplit([' ', ':']).next()?;
        return values().find(|token| token.text.rsplit(':').next() == Some(name)).map(start_of);
    }
    let is_about_element =
        error.location.as_ref().is_some_and(|at| message.contains(&format!(" element at {at}")));
    if is_about_element || message.contains("No element plugin") {
        return values().find(|token| token.keys.len() == 1 && is_under(token, "kind")).map(start_of);
    }
    if error.has_reason(Reason::PluginNotFound) {
        return values().find(|token| token.mapping_start == start && is_under(token, "kind")).map(start_of);
    }
    None
}

/// The element or plugin that the error is about, if one entry of a list may name several.
fn named_in_list(error: &Error) -> Option<&str> {
    let quoted = |before| quoted_after(&error.message, before);
    if error.is(LoadReason::CircularDependency) {
        return error.message.rsplit(" -> ").next();
    }
    quoted("Could not find element '").or(quoted(": Element '")).or(quoted(" plugin '"))
}

/// What `text` has between `before` and the next single quote.
fn quoted_after<'t>(text: &'t str, before: &str) -> Option<&'t str> {
    Some(text.split_once(before)?.1.split_once('\'')?.0)
}
