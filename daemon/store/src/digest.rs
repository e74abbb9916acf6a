use std::io::{self, Read};
use std::path::Path;
use std::str::FromStr;
use std::{fmt, fs};

use sha2::{Digest as _, Sha256};

use crate::proto;

/// The identity of a blob: its SHA-256 and its size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Digest {
    hash: [u8; 32],
    size: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("Invalid digest: {0:?}")]
pub struct InvalidDigest(String);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        Self { hash: Sha256::digest(bytes).into(), size: bytes.len() as u64 }
    }

    pub fn of_file(path: &Path) -> io::Result<Self> {
        Self::of_reader(fs::File::open(path)?)
    }

    pub fn of_reader(reader: impl Read) -> io::Result<Self> {
        Self::of_chunks(reader, |error| error, |_| Ok(()))
    }

    /// Hashes a stream and shows each piece of it to `inspect`.
    pub(crate) fn of_chunks<E>(
        mut reader: impl Read,
        read_error: impl Fn(io::Error) -> E,
        mut inspect: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<Self, E> {
        let mut buffer = vec![0; 64 * 1024];
        let mut hasher = Sha256::new();
        let mut size = 0;
        loop {
            match reader.read(&mut buffer) {
                Ok(0) => return Ok(Self { hash: hasher.finalize().into(), size }),
                Ok(length) => {
                    hasher.update(&buffer[..length]);
                    inspect(&buffer[..length])?;
                    size += length as u64;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(read_error(error)),
            }
        }
    }

    pub fn hash(&self) -> [u8; 32] {
        self.hash
    }

    pub fn hex(&self) -> String {
        hex::encode(self.hash)
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// Which of the 256 folders of the CAS holds the blob.
    pub(crate) fn shard(&self) -> u8 {
        self.hash[0]
    }

    fn from_parts(hex: &str, size: i64) -> Option<Self> {
        let mut hash = [0; 32];
        hex::decode_to_slice(hex, &mut hash).ok()?;
        Some(Self { hash, size: size.try_into().ok()? })
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.hex(), self.size)
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Digest {
    type Err = InvalidDigest;

    fn from_str(text: &str) -> Result<Self, InvalidDigest> {
        text.split_once('/')
            .and_then(|(hex, size)| Self::from_parts(hex, size.parse().ok()?))
            .ok_or_else(|| InvalidDigest(text.to_owned()))
    }
}

impl serde::Serialize for Digest {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Digest {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl From<Digest> for proto::Digest {
    fn from(digest: Digest) -> Self {
        Self { hash: digest.hex(), size_bytes: digest.size as i64 }
    }
}

impl TryFrom<&proto::Digest> for Digest {
    type Error = InvalidDigest;

    fn try_from(digest: &proto::Digest) -> Result<Self, InvalidDigest> {
        Self::from_parts(&digest.hash, digest.size_bytes)
            .ok_or_else(|| InvalidDigest(format!("{}/{}", digest.hash, digest.size_bytes)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_form_round_trips() {
        let text = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad/3";
        assert_eq!(Digest::of(b"abc").to_string(), text);
        assert_eq!(text.parse(), Ok(Digest::of_reader(&b"abc"[..]).unwrap()));
        for bad in ["", "abc/3", &text[..64], &text.replace("/3", "/-3"), &text.replace('b', "é")] {
            assert!(bad.parse::<Digest>().is_err(), "{bad}");
        }
    }
}
