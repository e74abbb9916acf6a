//! Bytes to text.

use std::sync::Arc;

use bstd_base::provenance::lines;
use bstd_base::{Error, LoadReason, Result, wide_encoding};

/// The text of a file called `name`, which must be UTF-8.
pub fn decode(bytes: &[u8], name: &str) -> Result<Arc<str>> {
    let (before, cause) = match (wide_encoding(bytes), str::from_utf8(bytes)) {
        (Some(encoding), _) => (&[][..], format!("The file is encoded as {encoding}")),
        (_, Ok(text)) => return Ok(text.into()),
        (_, Err(error)) => {
            let (before, rest) = bytes.split_at(error.valid_up_to());
            (before, format!("Byte {:#04X} is not valid UTF-8: the file may be Latin-1 or the like", rest[0]))
        }
    };
    let before = String::from_utf8_lossy(before);
    let (line, start) = (1..).zip(lines(&before)).last().unwrap_or((1, ""));
    let message = format!("{name} [line {line} column {}]: {cause}", start.chars().count());
    Err(Error::load(LoadReason::InvalidYaml, message).hint("Save the file as UTF-8."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_encodings_are_named() {
        for (bytes, message) in [
            (&b"\xff\xfea\0"[..], "f [line 1 column 0]: The file is encoded as UTF-16"),
            (b"\0a\0:", "f [line 1 column 0]: The file is encoded as UTF-16"),
            (b"\xff\xfe\0\0a\0\0\0", "f [line 1 column 0]: The file is encoded as UTF-32"),
            (b"a: b\r\n\xc3\xa9: \xe9\n", "f [line 2 column 3]: Byte 0xE9 is not valid UTF-8"),
            (b"a: b\r\r\xe9", "f [line 3 column 0]: Byte 0xE9 is not valid UTF-8"),
        ] {
            let error = decode(bytes, "f").unwrap_err();
            assert!(error.message.starts_with(message), "{error}");
        }
    }
}
