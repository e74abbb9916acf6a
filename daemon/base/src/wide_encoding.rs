//! Recognises UTF-16 and UTF-32, so that a reader of UTF-8 can say what is wrong with a file.

/// `"UTF-16"` or `"UTF-32"`, if `bytes` start with that encoding's byte order mark or with an ASCII or
/// Latin-1 character in it.
pub fn wide_encoding(bytes: &[u8]) -> Option<&'static str> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] | [1..=255, 0, 0, 0, ..] => {
            Some("UTF-32")
        }
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, 1..=255, ..] | [1..=255, 0, ..] => Some("UTF-16"),
        _ => None,
    }
}
