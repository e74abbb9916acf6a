//! Reads logins and passwords from `$HOME/.netrc`.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use bstd_base::wide_encoding;
use percent_encoding::percent_decode_str;
use url::Url;

use super::Environment;

const MAX_FILE_SIZE: u64 = 1 << 20;

#[derive(Default)]
pub struct Credentials {
    pub login: String,
    pub password: String,
}

impl Credentials {
    pub fn in_url(url: &Url) -> Option<Self> {
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let password = url.password().unwrap_or_default();
        (!url.username().is_empty())
            .then(|| Self { login: decode(url.username()), password: decode(password) })
    }
}

/// Credentials by host; those under `None` are for all others.
#[derive(Default)]
pub struct Netrc(HashMap<Option<String>, Credentials>);

/// Why downloads will ignore the `.netrc` of this environment's user, if there is such a file.
pub fn netrc_warning(environment: &Environment) -> Option<String> {
    Netrc::load(environment).err().map(|problem| format!("While reading .netrc: {problem}"))
}

impl Netrc {
    pub fn load(environment: &Environment) -> Result<Self, String> {
        let Some(path) = environment.get("HOME").map(|home| Path::new(home).join(".netrc")) else {
            return Ok(Self::default());
        };
        let mut bytes = Vec::new();
        let read = File::open(&path).and_then(|file| file.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes));
        let (Ok(size), Ok(metadata)) = (read, fs::metadata(&path)) else { return Ok(Self::default()) };
        if size as u64 > MAX_FILE_SIZE {
            return Err(format!("{} is larger than {} MiB", path.display(), MAX_FILE_SIZE >> 20));
        }
        let netrc = Self::parse(&bytes).map_err(|problem| format!("{}: {problem}", path.display()))?;
        let is_private = metadata.uid() == nix::unistd::getuid().as_raw() && metadata.mode() & 0o077 == 0;
        if !is_private && netrc.0.values().any(|entry| !matches!(&*entry.login, "" | "anonymous")) {
            return Err(format!("{} must belong to you and be closed to others (chmod 600)", path.display()));
        }
        Ok(netrc)
    }

    pub fn credentials(&self, host: &str) -> Option<&Credentials> {
        self.0.get(&Some(host.trim_matches(['[', ']']).to_owned())).or_else(|| self.0.get(&None))
    }

    /// Parses the file. Errors give a line and quote nothing, since a stray word may be part of a password.
    fn parse(bytes: &[u8]) -> Result<Self, String> {
        if wide_encoding(bytes).is_some() || bytes.starts_with(&[0]) {
            return Err("line 1: the file is encoded as UTF-16, not as UTF-8".to_owned());
        }
        let text = String::from_utf8_lossy(bytes).replace("\r\n", "\n").replace('\r', "\n");
        let mut words = Words { rest: text.trim_start_matches('\u{feff}') };
        Self::from_words(&mut words).map_err(|problem| {
            let line = text[..text.len() - words.rest.len()].matches('\n').count() + 1;
            format!("line {line}: {problem}")
        })
    }

    fn from_words(words: &mut Words) -> Result<Self, &'static str> {
        let mut entries = HashMap::new();
        let mut current = None;
        while let Some(keyword) = words.next() {
            match (keyword.as_str(), current.as_mut()) {
                (comment, _) if comment.starts_with('#') => words.skip_past("\n"),
                ("macdef", _) => words.skip_past("\n\n"),
                ("machine" | "default", _) => {
                    let host = match keyword.as_str() {
                        "machine" => Some(words.next().ok_or("a host name is missing")?),
                        _ => None,
                    };
                    let entry = entries.entry(host.map(|host| host.to_ascii_lowercase()));
                    current = Some(entry.insert_entry(Credentials::default()).into_mut());
                }
                ("login" | "user", Some(entry)) => entry.login = words.credential()?,
                ("password", Some(entry)) => entry.password = words.credential()?,
                ("account", Some(_)) => drop(words.next()),
                _ => return Err("unexpected word"),
            }
        }
        Ok(Self(entries))
    }
}

/// Words are separated by white space, and may have double quotes around and backslashes in them.
struct Words<'a> {
    rest: &'a str,
}

impl Words<'_> {
    /// The next word, as a login or password. Invalid UTF-8 is harmless in a comment, but an error here.
    fn credential(&mut self) -> Result<String, &'static str> {
        let word = self.next().unwrap_or_default();
        if word.contains(char::REPLACEMENT_CHARACTER) { Err("this is not valid UTF-8") } else { Ok(word) }
    }

    fn skip_past(&mut self, end: &str) {
        self.rest = self.rest.split_once(end).map_or("", |(_, rest)| rest);
    }
}

impl Iterator for Words<'_> {
    type Item = String;

    fn next(&mut self) -> Option<String> {
        let text = Some(self.rest.trim_ascii_start()).filter(|text| !text.is_empty())?;
        let quoted = text.strip_prefix('"');
        let mut characters = quoted.unwrap_or(text).chars();
        let mut word = String::new();
        while quoted.is_some() || !characters.as_str().starts_with(|c: char| c.is_ascii_whitespace()) {
            match characters.next() {
                Some('"') if quoted.is_some() => break,
                Some('\\') => word.extend(characters.next()),
                Some(character) => word.push(character),
                None => break,
            }
        }
        self.rest = characters.as_str();
        Some(word)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str =
        "#\nmachine a login \"x é\" password #p\\ q # note\nmacdef m\nmachine b\n\ndefault user z";

    #[test]
    fn quotes_comments_macros_and_the_default() {
        let windows = format!("\u{feff}{}\r\n", SAMPLE.replace('\n', "\r\n"));
        for bytes in [SAMPLE.as_bytes(), windows.as_bytes(), &[b"# Andr\xe9\n", SAMPLE.as_bytes()].concat()] {
            let netrc = Netrc::parse(bytes).unwrap();
            let found = |host| netrc.credentials(host).map(|entry| (&*entry.login, &*entry.password));
            assert_eq!([found("a"), found("b")], [Some(("x é", "#p q")), Some(("z", ""))]);
        }
    }

    #[test]
    fn errors_give_no_secret_away() {
        for (bytes, problem) in [
            (&b"machine a\npassword two words"[..], "line 2: unexpected word"),
            (b"login a", "line 1: unexpected word"),
            (b"machine", "line 1: a host name is missing"),
            (b"machine a\r\npassword caf\xe9\r\n", "line 2: this is not valid UTF-8"),
            (b"\xff\xfem\0", "line 1: the file is encoded as UTF-16, not as UTF-8"),
        ] {
            assert_eq!(Netrc::parse(bytes).err().unwrap(), problem);
        }
    }

    #[test]
    fn what_a_damaged_file_gives_reads_back() {
        bstd_mutation::check_bytes(
            &[SAMPLE, "machine h\r\n\tlogin l\r\n\taccount a\r\n\tpassword \"\\\"\""],
            5000,
            |bytes| {
                let netrc = match Netrc::parse(bytes) {
                    Ok(netrc) => netrc,
                    Err(problem) => return assert!(problem.starts_with("line ")),
                };
                for Credentials { password, .. } in netrc.0.values() {
                    let quoted = format!(
                        "default password \"{}\"",
                        password.replace('\\', "\\\\").replace('"', "\\\"")
                    );
                    assert_eq!(Netrc::parse(quoted.as_bytes()).unwrap().0[&None].password, *password);
                }
            },
        );
    }
}
