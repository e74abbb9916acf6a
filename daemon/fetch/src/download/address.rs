//! A URL whose path and query are kept as they were written.
//!
//! A URL parser escapes some characters and removes dot segments, which breaks signed URLs.

use std::io;

use percent_encoding::{AsciiSet, CONTROLS, percent_encode};
use url::{Position, Url};

/// The ASCII characters that a request line cannot hold.
const UNSENDABLE: &AsciiSet = &CONTROLS.add(b' ');

#[derive(Clone)]
pub struct Address {
    pub url: Url,
    /// The path and query to ask an HTTP server for.
    pub target: String,
}

impl Address {
    pub fn parse(text: &str) -> io::Result<Self> {
        let text = escaped_without_fragment(text.as_bytes());
        let url = Url::parse(&text).map_err(|error| io::Error::other(format!("Invalid URL: {error}")))?;
        let target = match text.split_once(':').and_then(|(_, rest)| rest.strip_prefix("//")) {
            Some(rest) if !rest.starts_with('/') => &rest[rest.find(['/', '?']).unwrap_or(rest.len())..],
            _ => &url[Position::BeforePath..],
        };
        let target = if target.starts_with('/') { target.to_owned() } else { format!("/{target}") };
        Ok(Self { url, target })
    }

    /// Where a `Location` header leads. As in urllib, dot segments are resolved only if it names no host.
    pub fn join(&self, location: &[u8]) -> io::Result<Self> {
        let location = escaped_without_fragment(location);
        let scheme = self.url.scheme();
        let location = match location.split_once(':').filter(|(name, _)| is_scheme(name)) {
            Some((name, rest)) if name.eq_ignore_ascii_case(scheme) => rest,
            Some(_) => return Self::parse(&location),
            None => &location,
        };
        if location.starts_with("//") {
            return Self::parse(&format!("{scheme}:{location}"));
        }
        let ((base, base_query), (path, query)) = (split_query(&self.target), split_query(location));
        let target = match path {
            "" => [base, if query.is_empty() { base_query } else { query }].concat(),
            _ if path.starts_with('/') => without_dot_segments(path) + query,
            _ => {
                let folder = base.rsplit_once('/').map_or("", |(folder, _)| folder);
                without_dot_segments(&format!("{folder}/{path}")) + query
            }
        };
        Self::parse(&format!("{}{target}", &self.url[..Position::BeforePath]))
    }

    /// The host, and the port unless it is the scheme's own.
    pub fn authority(&self) -> &str {
        &self.url[Position::BeforeHost..Position::AfterPort]
    }
}

fn escaped_without_fragment(text: &[u8]) -> String {
    let text = text.trim_ascii().split(|&byte| byte == b'#').next().unwrap_or_default();
    percent_encode(text, UNSENDABLE).to_string()
}

fn is_scheme(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
}

/// The path, and the query with its question mark.
fn split_query(target: &str) -> (&str, &str) {
    target.split_at(target.find('?').unwrap_or(target.len()))
}

fn without_dot_segments(absolute_path: &str) -> String {
    let mut segments = Vec::new();
    for segment in absolute_path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    if absolute_path.ends_with("/.") || absolute_path.ends_with("/..") {
        segments.push("");
    }
    format!("/{}", segments.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_changes_only_where_it_must() {
        let base = Address::parse("http://a.test/b/c?d").unwrap();
        for (location, expected) in [
            ("/s?n=UTF-8''a\"<>#top", "a.test/s?n=UTF-8''a\"<>"),
            ("//e.test/x/../%2e/{y}\\z", "e.test/x/../%2e/{y}\\z"),
            ("HTTPS://e.test:8?q", "e.test:8/?q"),
            ("../../f g?u=http://h/../é", "a.test/f%20g?u=http://h/../%C3%A9"),
            ("http:f/.", "a.test/b/f/"),
            ("?e", "a.test/b/c?e"),
        ] {
            let next = base.join(location.as_bytes()).unwrap();
            assert_eq!([next.authority(), &next.target].concat(), expected);
        }
    }

    #[test]
    fn no_location_breaks_the_request_line() {
        let base = Address::parse("http://a.test/b/c?d").unwrap();
        bstd_mutation::check_bytes(&["http://u:p@[::1]:8/a b?c#d", "../a\r\n?b"], 5000, |location| {
            let Ok(next) = base.join(location) else { return };
            assert!(next.target.starts_with('/') && next.target.bytes().all(|byte| byte.is_ascii_graphic()));
        });
    }
}
