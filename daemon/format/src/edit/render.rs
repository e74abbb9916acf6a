//! Values as text that fits into the middle of a file.

use libyaml_safer::ScalarStyle;
use serde_json::Value;

use super::layout::CollectionStyle;
use crate::emit::{can_be_plain, needs_escape, to_yaml, write_double_quoted};

/// Whether `value` is a list or mapping that is not empty, which block style writes on lines of its own.
pub(super) fn has_members(value: &Value) -> bool {
    value.as_array().is_some_and(|items| !items.is_empty())
        || value.as_object().is_some_and(|entries| !entries.is_empty())
}

/// Renders a scalar on one line, quoted as `style` if that can hold it. `within` is the style of its
/// collection.
pub(super) fn scalar(text: &str, style: ScalarStyle, within: CollectionStyle) -> String {
    let confuses_flow =
        within != CollectionStyle::Block && text.contains([',', '[', ']', '{', '}', ':', '?']);
    let quoted = matches!(style, ScalarStyle::SingleQuoted | ScalarStyle::DoubleQuoted);
    if !quoted && !text.is_empty() && can_be_plain(text) && !confuses_flow {
        text.to_owned()
    } else if style != ScalarStyle::DoubleQuoted && !text.contains(needs_escape) {
        format!("'{}'", text.replace('\'', "''"))
    } else {
        let mut out = String::new();
        write_double_quoted(&mut out, text);
        out
    }
}

pub(super) fn flow(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", items.iter().map(flow).collect::<Vec<_>>().join(", ")),
        Value::Object(entries) => {
            let entries: Vec<_> = entries.iter().map(|(key, value)| flow_member(Some(key), value)).collect();
            format!("{{{}}}", entries.join(", "))
        }
        _ => scalar(value.as_str().unwrap_or_default(), ScalarStyle::Plain, CollectionStyle::Flow),
    }
}

pub(super) fn flow_member(key: Option<&str>, value: &Value) -> String {
    match key {
        Some(key) => format!("{}: {}", scalar(key, ScalarStyle::Plain, CollectionStyle::Flow), flow(value)),
        None => flow(value),
    }
}

/// Renders `value` in block style. `separator` is a line break and the indentation that follows it.
pub(super) fn block(value: &Value, separator: &str) -> String {
    to_yaml(value).trim_end_matches('\n').replace('\n', separator)
}

pub(super) fn block_member(key: Option<&str>, value: &Value, separator: &str) -> String {
    let alone = match key {
        Some(key) => Value::from_iter([(key, value.clone())]),
        None => Value::Array(vec![value.clone()]),
    };
    block(&alone, separator)
}
