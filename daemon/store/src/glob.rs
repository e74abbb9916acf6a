//! BuildStream's glob dialect.

use std::ops::RangeInclusive;

/// A pattern in which `*` and `?` stop at slashes, `**` does not, and `[a-z]` or `[!a-z]` is one
/// character. Nothing can be escaped, and every text is a valid pattern.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Glob {
    /// The literal start of the pattern. With `suffix`, it rejects most paths before `middle` is tried.
    prefix: String,
    suffix: String,
    middle: Vec<GlobToken>,
    rooted: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum GlobToken {
    Literal(String),
    One { ranges: Vec<RangeInclusive<char>>, negated: bool },
    WithinName,
    Anything,
}

impl Glob {
    pub fn new(pattern: &str) -> Glob {
        let mut middle = tokenise(pattern);
        let mut take_literal = |index: usize| match middle.get(index).cloned() {
            Some(GlobToken::Literal(text)) => {
                middle.remove(index);
                (text, middle.len())
            }
            _ => (String::new(), middle.len()),
        };
        let (prefix, remaining) = take_literal(0);
        let (suffix, _) = take_literal(remaining.saturating_sub(1));
        Glob { prefix, suffix, middle, rooted: false }
    }

    /// A glob that ignores a leading slash, in the pattern and in paths.
    pub fn rooted(pattern: &str) -> Glob {
        Glob { rooted: true, ..Glob::new(pattern.strip_prefix('/').unwrap_or(pattern)) }
    }

    /// Whether all of `path` matches.
    pub fn matches(&self, path: &str) -> bool {
        let path = path.strip_prefix('/').filter(|_| self.rooted).unwrap_or(path);
        let Some(text) = path.strip_prefix(&self.prefix).and_then(|rest| rest.strip_suffix(&self.suffix))
        else {
            return false;
        };
        match &self.middle[..] {
            [] => text.is_empty(),
            [GlobToken::Anything] => true,
            [GlobToken::WithinName] => !text.contains('/'),
            tokens => {
                // Tracking every offset that the tokens so far can reach needs no backtracking.
                let ends = tokens.iter().try_fold(vec![0], |starts, token| {
                    Some(token.advance(text, &starts)).filter(|ends| !ends.is_empty())
                });
                ends.is_some_and(|ends| ends.last() == Some(&text.len()))
            }
        }
    }
}

impl GlobToken {
    /// Where in `text` this can end, given where it can start. Both lists ascend.
    fn advance(&self, text: &str, starts: &[usize]) -> Vec<usize> {
        let mut ends = Vec::new();
        for &start in starts {
            let rest = &text[start..];
            match self {
                GlobToken::Literal(literal) => {
                    ends.extend(rest.starts_with(literal).then(|| start + literal.len()))
                }
                GlobToken::One { ranges, negated } => {
                    let fits = |c: &char| ranges.iter().any(|range| range.contains(c)) != *negated;
                    ends.extend(rest.chars().next().filter(fits).map(|c| start + c.len_utf8()));
                }
                GlobToken::WithinName | GlobToken::Anything
                    if ends.last().is_some_and(|&end| end >= start) => {}
                GlobToken::WithinName | GlobToken::Anything => {
                    let slash = if *self == GlobToken::WithinName { rest.find('/') } else { None };
                    let reach = start..=start + slash.unwrap_or(rest.len());
                    ends.extend(reach.filter(|&end| text.is_char_boundary(end)));
                }
            }
        }
        ends
    }
}

fn tokenise(pattern: &str) -> Vec<GlobToken> {
    let characters: Vec<char> = pattern.chars().collect();
    let mut rest = &characters[..];
    let mut tokens = Vec::new();
    while let Some(&first) = rest.first() {
        let special = match rest {
            ['*', '*', ..] => Some((GlobToken::Anything, 2)),
            ['*', ..] => Some((GlobToken::WithinName, 1)),
            ['?', ..] => Some((GlobToken::One { ranges: vec!['/'..='/'], negated: true }, 1)),
            ['[', ..] => character_class(rest),
            _ => None,
        };
        rest = &rest[special.as_ref().map_or(1, |(_, length)| *length)..];
        match (special, tokens.last_mut()) {
            (Some((token, _)), _) => tokens.push(token),
            (None, Some(GlobToken::Literal(text))) => text.push(first),
            (None, _) => tokens.push(GlobToken::Literal(first.into())),
        }
    }
    tokens
}

/// The class that `pattern` starts with and its length, unless it is never closed.
fn character_class(pattern: &[char]) -> Option<(GlobToken, usize)> {
    let negated = pattern.get(1) == Some(&'!');
    let start = 1 + usize::from(negated);
    // The first member may be a bracket.
    let end = (start + 1..pattern.len()).find(|&index| pattern[index] == ']')?;
    let mut members = &pattern[start..end];
    let mut ranges = Vec::new();
    loop {
        let (range, rest) = match members {
            [low, '-', high, rest @ ..] => (*low..=*high, rest),
            [only, rest @ ..] => (*only..=*only, rest),
            [] => return Some((GlobToken::One { ranges, negated }, end + 1)),
        };
        ranges.push(range);
        members = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_dialect() {
        let cases = [
            ("/usr/*", "/usr/lib", "/usr/lib/a"),
            ("/usr/**", "/usr/lib/a", "/usr"),
            ("**/*.h", "a/b/c.h", "c.h"),
            ("a?c", "aéc", "a/c"),
            ("a*a", "aa", "a"),
            ("[a-c-]", "-", "d"),
            ("[!a-c]", "/", "b"),
            ("[]^]", "^", "a"),
            ("[^a]", "a", "b"),
            ("[!]", "[!]", "a"),
            ("a\\*", "a\\b", "a*"),
            ("", "", "a"),
        ];
        for (pattern, yes, no) in cases {
            assert!(Glob::new(pattern).matches(yes) && !Glob::new(pattern).matches(no), "{pattern}");
        }
        assert!(Glob::rooted("/a/*").matches("a/b") && Glob::rooted("*").matches("/a"));
        assert!(!Glob::new(&"**a*".repeat(40)).matches(&("a".repeat(39) + &"b".repeat(200))));
    }

    fn backtrack(tokens: &[GlobToken], text: &str) -> bool {
        let Some((token, rest)) = tokens.split_first() else { return text.is_empty() };
        (0..=text.len()).filter_map(|at| text.split_at_checked(at)).any(|(head, tail)| {
            let fits = match token {
                GlobToken::Literal(literal) => head == literal,
                GlobToken::One { ranges, negated } => head
                    .parse()
                    .is_ok_and(|c: char| ranges.iter().any(|range| range.contains(&c)) != *negated),
                GlobToken::WithinName => !head.contains('/'),
                GlobToken::Anything => true,
            };
            fits && backtrack(rest, tail)
        })
    }

    #[test]
    fn agrees_with_backtracking() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut text = |pieces: &[&str]| -> String {
            (0..random.usize(..7)).map(|_| pieces[random.usize(..pieces.len())]).collect()
        };
        for _ in bstd_mutation::rounds(20_000) {
            let (pattern, path) = (text(&["a", "é", "/", "*", "**", "?", "[!a]"]), text(&["a", "é", "/"]));
            assert_eq!(
                Glob::new(&pattern).matches(&path),
                backtrack(&tokenise(&pattern), &path),
                "{pattern} {path}"
            );
        }
    }
}
