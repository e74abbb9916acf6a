//! Splitting an unfinished command line as a shell would.

/// Splits a line into words. The last is the one at the cursor, and may be empty.
pub fn split(line: &str) -> Vec<String> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<String>, None);
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match (character, quote) {
            (' ' | '\t' | '\n', None) => words.extend(word.take()),
            ('\\', None | Some('"')) => word.get_or_insert_default().extend(characters.next()),
            ('\'' | '"', None) => {
                quote = Some(character);
                word.get_or_insert_default();
            }
            _ if quote == Some(character) => quote = None,
            _ => word.get_or_insert_default().push(character),
        }
    }
    words.push(word.unwrap_or_default());
    words
}

/// Expands a leading `~` or variable, which covers most paths that need expansion.
pub fn expand(word: &str) -> String {
    let (head, rest) = word.split_at(word.find('/').unwrap_or(word.len()));
    let variable = if head == "~" { Some("HOME") } else { head.strip_prefix('$') };
    let value = variable.and_then(|name| std::env::var(name.trim_matches(['{', '}'])).ok());
    value.map_or_else(|| word.into(), |value| value + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_hold_words_together() {
        assert_eq!(split(r#"a  'b c' d\ e "" "f g"#), ["a", "b c", "d e", "", "f g"]);
        assert_eq!(split("a "), ["a", ""]);
    }
}
