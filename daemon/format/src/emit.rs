//! Data to YAML text, in the style that BuildStream prints and stores.

use std::fmt::Write;

use serde_json::Value;

/// Writes `value` in block style. Every scalar is text, so none is quoted merely for looking like a number.
pub fn to_yaml(value: &Value) -> String {
    let mut out = String::new();
    write_block(&mut out, value, 0);
    out
}

/// Writes `value` from the current column, which is `indent`, to the end of its last line.
fn write_block(out: &mut String, value: &Value, indent: usize) {
    let next_line = |out: &mut String, index: usize| {
        out.extend(std::iter::repeat_n(' ', if index > 0 { indent } else { 0 }))
    };
    match value {
        Value::Array(items) if !items.is_empty() => {
            for (index, item) in items.iter().enumerate() {
                next_line(out, index);
                out.push_str("- ");
                write_block(out, item, indent + 2);
            }
        }
        Value::Object(entries) if !entries.is_empty() => {
            for (index, (key, value)) in entries.iter().enumerate() {
                next_line(out, index);
                write_entry(out, key, value, indent);
            }
        }
        _ => {
            match value {
                Value::String(text) => write_text(out, text),
                Value::Bool(flag) => out.push_str(if *flag { "True" } else { "False" }),
                Value::Null => {}
                number_or_empty => out.push_str(&number_or_empty.to_string()),
            }
            out.push('\n');
        }
    }
}

fn write_entry(out: &mut String, key: &str, value: &Value, indent: usize) {
    const LONGEST_SIMPLE_KEY: usize = 122;
    let spaces = |count| " ".repeat(count);
    let explicit = key.chars().count() > LONGEST_SIMPLE_KEY || key.contains('\n');
    if explicit {
        out.push_str("? ");
    }
    if key.is_empty() {
        out.push_str("''")
    } else {
        write_text(out, key)
    }
    if explicit {
        let _ = write!(out, "\n{}: ", spaces(indent));
        return write_block(out, value, indent + 2);
    }
    out.push(':');
    let nested = match value {
        Value::Array(items) if !items.is_empty() => Some(indent),
        Value::Object(entries) if !entries.is_empty() => Some(indent + 2),
        _ => None,
    };
    match nested {
        Some(indent) => out.push_str(&format!("\n{}", spaces(indent))),
        None if value.is_null() || value == "" => {}
        None => out.push(' '),
    }
    write_block(out, value, nested.unwrap_or(indent));
}

pub(crate) fn needs_escape(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

pub(crate) fn can_be_plain(text: &str) -> bool {
    let opens_block =
        |mark: &str| text.strip_prefix(mark).is_some_and(|rest| rest.is_empty() || rest.starts_with(' '));
    !(text.starts_with(|c| " #,[]{}&*!|>'\"%@`".contains(c))
        || text.ends_with([' ', ':'])
        || ["-", "?"].into_iter().any(opens_block)
        || ["---", "..."].iter().any(|marker| text.starts_with(marker))
        || text.contains(": ")
        || text.contains(" #")
        || text.contains(needs_escape))
}

fn write_text(out: &mut String, text: &str) {
    if can_be_plain(text) {
        out.push_str(text);
    } else if !text.contains(|c| c == '\'' || needs_escape(c)) {
        let _ = write!(out, "'{text}'");
    } else {
        write_double_quoted(out, text);
    }
}

pub(crate) fn write_double_quoted(out: &mut String, text: &str) {
    out.push('"');
    text.chars().for_each(|c| write_escaped(out, c));
    out.push('"');
}

fn write_escaped(out: &mut String, c: char) {
    const NAMED: &str = "\0\x07\x08\t\n\x0b\x0c\r\x1b\"\\\u{85}\u{2028}\u{2029}";
    let _ = match NAMED.chars().zip("0abtnvfre\"\\NLP".chars()).find(|(named, _)| *named == c) {
        Some((_, letter)) => write!(out, "\\{letter}"),
        None if !needs_escape(c) => write!(out, "{c}"),
        None if c <= '\u{ff}' => write!(out, "\\x{:02X}", u32::from(c)),
        None => write!(out, "\\u{:04X}", u32::from(c)),
    };
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn layout_and_quoting() {
        let value =
            json!({"a": {"b": [["x", "y"], {"k": "1", "l": []}]}, "c": "", "d": "%{x}", "e": "it's: a\nb"});
        assert_eq!(
            to_yaml(&value),
            "a:\n  b:\n  - - x\n    - y\n  - k: 1\n    l: []\nc:\nd: '%{x}'\ne: \"it's: a\\nb\"\n"
        );
    }

    #[test]
    fn any_text_reads_back() {
        let alphabet: Vec<char> = "a :#-?'\"\\\n\t[]{},%é\x1b\u{85}\u{2028}.".chars().collect();
        let mut random = fastrand::Rng::with_seed(3);
        for _ in bstd_mutation::rounds(5000) {
            let text: String =
                (0..random.usize(..6)).map(|_| alphabet[random.usize(..alphabet.len())]).collect();
            let text = text.trim();
            let value = json!({ text: [text, { "k": text }] });
            assert_eq!(crate::parse_str("f", &to_yaml(&value)).unwrap().to_json(), value);
        }
    }
}
