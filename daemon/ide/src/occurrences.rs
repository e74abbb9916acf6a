//! The names that a file's text uses or defines.

use std::ops::Range;

use bstd_format::{Outline, Position, Variables, YamlToken};

use crate::name::NameKind;

pub(crate) const DEPENDENCY_KEYS: [&str; 3] = ["depends", "build-depends", "runtime-depends"];

/// One use or definition of a name in a file.
pub(crate) struct Occurrence {
    pub kind: NameKind,
    /// The name. That of an element or a file includes its junctions.
    pub name: String,
    pub range: Range<Position>,
    /// The kind whose overrides in `project.conf` it is in.
    pub overridden_kind: Option<String>,
    /// It is a dependency or an include that only a condition brings in.
    pub conditionally_needed: bool,
}

/// `keys` without the conditionals and list directives among them.
pub(crate) fn plain_keys(keys: &[impl AsRef<str>]) -> Vec<&str> {
    let (mut plain, mut keys) = (Vec::new(), keys.iter().map(AsRef::as_ref));
    while let Some(key) = keys.next() {
        match key {
            "(?)" => drop(keys.next()),
            "(<)" | "(>)" | "(=)" => {}
            _ => plain.push(key),
        }
    }
    plain
}

pub(crate) fn overridden_kind<'k>(keys: &[&'k str]) -> Option<&'k str> {
    keys.strip_prefix(&["elements"])?.first().copied()
}

/// All the names in a file. One that lies within another comes first.
pub(crate) fn occurrences(outline: &Outline) -> Vec<Occurrence> {
    let mut found = Vec::new();
    for token in &outline.tokens {
        let keys = plain_keys(&token.keys);
        let is_needed =
            keys.last() == Some(&"(@)") || keys.first().is_some_and(|key| DEPENDENCY_KEYS.contains(key));
        let conditionally_needed = is_needed && token.keys.iter().any(|key| key.as_ref() == "(?)");
        let mut add = |kind, name: &str, range| {
            let overridden_kind = overridden_kind(&keys).map(str::to_owned);
            found.push(Occurrence {
                kind,
                name: name.to_owned(),
                range,
                overridden_kind,
                conditionally_needed,
            });
        };
        let is_key = token.value.is_some();
        let is_condition = is_key && token.keys.last().is_some_and(|key| key.as_ref() == "(?)");
        for (start, text) in outline.text_by_line(&token.range) {
            let range = |offset: usize, length| {
                let start = start.plus(text[..offset].chars().count());
                start..start.plus(length)
            };
            if is_condition {
                option_names(&text, &token.text)
                    .for_each(|(at, name)| add(NameKind::Option, name, range(at, name.len())));
            } else if !is_key {
                for (offset, _) in text.match_indices("%{") {
                    let written = text[offset..].split_inclusive('}').next().unwrap_or_default();
                    let name =
                        Variables::referred_to(written).next().filter(|name| name.len() + 3 == written.len());
                    name.into_iter()
                        .for_each(|name| add(NameKind::Variable, name, range(offset, written.len())));
                }
            }
        }
        let whole = token.range.clone();
        let is_element = token.text.ends_with(".bst") && !token.text.contains([' ', '%', '\n']);
        let kind = match keys[..] {
            _ if is_condition || token.text.is_empty() || token.text.starts_with('(') => continue,
            [.., "variables"] if is_key => NameKind::Variable,
            ["options"] if is_key => NameKind::Option,
            _ if is_key => continue,
            ["options", _, "variable"] => NameKind::Variable,
            [.., "(@)"] => NameKind::File,
            [list] | [list, "filename" | "junction"] if DEPENDENCY_KEYS.contains(&list) => NameKind::Element,
            ["config" | "defaults" | "plugins" | "junctions", ..] if is_element => NameKind::Element,
            _ => continue,
        };
        let quotes =
            usize::from(outline.text_by_line(&whole).first().is_some_and(|it| it.1.starts_with(['"', '\''])));
        for (end, _) in token.text.match_indices(':') {
            let start = token.text[..end].rfind(':').map_or(0, |colon| colon + 1);
            let column = |offset: usize| whole.start.plus(quotes + token.text[..offset].chars().count());
            add(NameKind::Element, &token.text[..end], column(start)..column(end));
        }
        match junction_beside(outline, token).filter(|_| keys.last() == Some(&"filename")) {
            Some(junction) => add(kind, &format!("{junction}:{}", token.text), whole),
            None => add(kind, &token.text, whole),
        }
    }
    found
}

fn junction_beside<'o>(outline: &'o Outline, token: &YamlToken) -> Option<&'o str> {
    value_in(outline, token.mapping_start, "junction").map(|junction| junction.text.as_ref())
}

/// The value of `key` in the mapping that starts at `owner`.
pub(crate) fn value_in<'o>(
    outline: &'o Outline,
    mapping_start: Position,
    key: &str,
) -> Option<&'o YamlToken> {
    let is_under_key = |token: &YamlToken| token.keys.last().is_some_and(|last| last.as_ref() == key);
    outline
        .tokens
        .iter()
        .find(|token| token.mapping_start == mapping_start && token.value.is_none() && is_under_key(token))
}

/// The words of `written`, with their offsets, that stand outside the strings of `condition`.
fn option_names<'t>(written: &'t str, condition: &'t str) -> impl Iterator<Item = (usize, &'t str)> {
    const KEYWORDS: [&str; 13] =
        ["and", "or", "not", "in", "is", "if", "else", "true", "false", "none", "True", "False", "None"];
    // Methods, filters and tests.
    let is_applied =
        |before: &str| [".", "|", " is", " is not"].iter().any(|end| before.trim_end().ends_with(end));
    let is_gap = |c: char| !c.is_ascii_alphanumeric() && c != '_';
    let bare: Vec<_> = condition.split(['"', '\'']).step_by(2).flat_map(|part| part.split(is_gap)).collect();
    let words = written.split(is_gap).map(|word| (word.as_ptr().addr() - written.as_ptr().addr(), word));
    words.filter(move |(offset, word)| {
        !is_applied(&written[..*offset])
            && word.starts_with(|c: char| !c.is_ascii_digit())
            && bare.contains(word)
            && !KEYWORDS.contains(word)
    })
}
