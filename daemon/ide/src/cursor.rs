//! Where in a file the cursor is. It goes by indentation alone, since half-typed YAML does not parse.

use bstd_format::Position;

/// One line, or the part of it before the cursor.
struct Line<'t> {
    /// Where its first dash is, or else its content.
    indent: usize,
    /// Where its content starts, after any dashes.
    column: usize,
    key: Option<&'t str>,
    /// What follows the key, or all of the content.
    rest: &'t str,
}

impl<'t> Line<'t> {
    fn new(text: &'t str) -> Self {
        let mut content = text.trim_start_matches(' ');
        let indent = text.len() - content.len();
        while let Some(after) = content.strip_prefix("- ") {
            content = after.trim_start_matches(' ');
        }
        let (key, rest) = split_key(content).map_or((None, content), |(key, rest)| (Some(key), rest));
        Self { indent, column: text.len() - content.len(), key, rest }
    }

    fn is_item(&self) -> bool {
        self.column > self.indent
    }

    fn is_blank(&self) -> bool {
        !self.is_item() && self.key.is_none() && (self.rest.is_empty() || self.rest.starts_with('#'))
    }

    /// Whether what follows its key is on the lines below.
    fn opens(&self) -> bool {
        self.key.is_some() && (self.rest.is_empty() || self.rest.starts_with(['#', '|', '>', '[']))
    }
}

fn split_key(content: &str) -> Option<(&str, &str)> {
    let (key, rest) = content.split_once(": ").filter(|_| !content.starts_with(['{', '[', '#']))?;
    Some((key.trim_matches(['"', '\'']), rest.trim_start()))
}

/// The YAML context of the cursor.
pub(crate) struct Cursor {
    /// The keys that it is under, with any on its own line.
    pub keys: Vec<String>,
    /// The text of its line before the cursor.
    pub before: String,
    /// A key could be written here.
    pub at_key: bool,
    /// It follows a dash directly.
    pub at_item: bool,
    /// The other keys of the mapping that it is in, with their values if those are on the same line.
    pub siblings: Vec<(String, String)>,
}

impl Cursor {
    pub fn new(lines: &[String], position: Position) -> Self {
        let number = (position.line as usize).min(lines.len().saturating_sub(1));
        let before: String = lines[number].chars().take(position.column as usize).collect();
        // With a space after it, a line's last colon ends a key like any other.
        let padded: Vec<_> = lines.iter().map(|line| format!("{} ", line.trim_end())).collect();
        let own = Line::new(&before);
        let mut keys = Vec::from_iter(own.key);
        // A list may be indented no further than its key.
        let limit_of = |line: &Line| line.indent + usize::from(line.is_item());
        let (mut limit, mut parent) = (limit_of(&own), None);
        for (index, text) in padded[..number].iter().enumerate().rev() {
            let line = Line::new(text);
            if line.is_blank() || line.indent >= limit {
                continue;
            }
            if line.column < limit && line.opens() {
                keys.extend(line.key);
                parent = parent.or(Some(index));
            }
            limit = limit_of(&line);
        }
        keys.reverse();

        let is_listed = own.key.is_none() && (own.is_item() || own.rest.contains('['));
        let home = parent.filter(|_| is_listed && keys.last() == Some(&"filename")).unwrap_or(number);
        let anchor = if home == number { Line::new(&before) } else { Line::new(&padded[home]) };
        let mut siblings = siblings(&padded, home, &anchor);

        let (mut at_key, mut at_item) = (own.key.is_none(), own.key.is_none() && own.is_item());
        let flow = own.rest.starts_with(['{', '[']).then_some(own.rest);
        if let Some(flow) = flow {
            let inner = flow.rsplit_once('{').map(|(_, inner)| inner).filter(|inner| !inner.contains('}'));
            let entries: Vec<_> =
                inner.iter().flat_map(|it| it.split(',')).map(|it| split_key(it.trim_start())).collect();
            let in_list = inner.is_none_or(|inner| inner.matches('[').count() > inner.matches(']').count());
            let last = if in_list {
                entries.iter().flatten().next_back()
            } else {
                entries.last().and_then(Option::as_ref)
            };
            keys.extend(last.map(|(key, _)| *key));
            (at_key, at_item) = (inner.is_some() && last.is_none(), false);
            if inner.is_some() {
                siblings = entries.iter().flatten().map(|(key, value)| sibling(key, value)).collect();
            }
        }
        Self { keys: keys.into_iter().map(str::to_owned).collect(), at_key, at_item, siblings, before }
    }

    pub fn sibling(&self, key: &str) -> Option<&str> {
        self.siblings.iter().find(|(other, _)| other == key).map(|(_, value)| value.as_str())
    }

    /// The run of characters before it that `belongs` accepts.
    pub fn word(&self, belongs: impl Fn(char) -> bool) -> &str {
        &self.before[self.before.trim_end_matches(belongs).len()..]
    }
}

fn sibling(key: &str, value: &str) -> (String, String) {
    (key.to_owned(), value.split_whitespace().next().unwrap_or_default().trim_matches(['"', '\'']).to_owned())
}

fn siblings(lines: &[String], number: usize, own: &Line) -> Vec<(String, String)> {
    let mut found = Vec::new();
    let above = lines[..number].iter().rev().map(|text| Line::new(text)).filter(|line| !line.is_blank());
    for line in above.take_while(|line| !own.is_item() && line.column >= own.column) {
        let is_first = line.indent < own.column;
        found.push(line);
        if is_first {
            break;
        }
    }
    let below = lines[number + 1..].iter().map(|text| Line::new(text)).filter(|line| !line.is_blank());
    found.extend(below.take_while(|line| line.indent >= own.column));
    found
        .iter()
        .filter(|line| line.column == own.column)
        .filter_map(|line| Some(sibling(line.key?, line.rest)))
        .collect()
}
