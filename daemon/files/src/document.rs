//! Parsed YAML files.

use std::path::Path;
use std::{fs, io};

use bstd_base::{Key, Result, SourceFile};
use bstd_format::Mapping;

const MAX_YAML_BYTES: u64 = bstd_format::YamlSize::LIMIT.bytes as u64;

/// A parsed file.
#[derive(Clone)]
pub struct Document {
    pub root: Mapping,
    /// The hash of the file's bytes.
    pub hash: Key,
    /// It has an include, a conditional or an assertion.
    pub has_directives: bool,
}

impl Document {
    pub(crate) fn parse(file: SourceFile, hash: Key) -> Result<Self> {
        let root = bstd_format::parse(file)?;
        Ok(Self {
            has_directives: ["(@)", "(?)", "(!)"].iter().any(|key| root.contains_key_recursive(key)),
            root,
            hash,
        })
    }
}

/// Reads the bytes of a YAML file, refusing special files and those over the size limit.
pub fn read_yaml(path: &Path) -> io::Result<Vec<u8>> {
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    if metadata.len() > MAX_YAML_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_YAML_BYTES >> 20)));
    }
    fs::read(path)
}
