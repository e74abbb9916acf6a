//! Unpacks a tar archive straight into the CAS.
//!
//! The base directory and the targets of hard links are known only at the end of an archive. So
//! [`unpack_tar`] stores the data of all members first, and lays the tree out afterwards:
//! 1. `reader` parses the stream into [`Member`]s, with the help of `header` and `sparse`.
//! 2. `contents` stores the data of each file as it goes by.
//! 3. `base_dir` selects the members below the folder that becomes the root.
//! 4. `extract` applies them in order to the file system in `memory_fs`, which then becomes the tree.
//!
//! Invariants:
//! - The tree is the one that BuildStream gets by extracting to a disk.
//! - A member that leads outside the root is an error, whether by its name or through a link.
//! - Sizes, entries and the decompressor's memory stay within [`ArchiveLimits`].

mod base_dir;
mod contents;
mod extract;
mod header;
mod memory_fs;
mod reader;
mod sparse;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use bstd_store::{Store, Tree};

use crate::compression::decompressed;
use crate::{ArchiveLimits, FetchError};

const BUFFER_SIZE: usize = 128 * 1024;

#[derive(Debug)]
struct Member {
    /// As in the archive, except that a directory's has no trailing slash.
    name: String,
    kind: MemberKind,
    executable: bool,
    /// If not, the name and the link target are approximations.
    is_utf8: bool,
}

#[derive(Debug, PartialEq)]
enum MemberKind {
    File,
    Directory,
    Symlink(String),
    HardLink(String),
    /// A device or a pipe.
    Special,
}

/// Stores and returns the tree that BuildStream's `tar` source stages from an archive.
///
/// `base_dir` is a glob for the folder to take; if empty, the whole archive is taken.
pub fn unpack_tar(
    store: &Store,
    archive: &Path,
    base_dir: &str,
    limits: ArchiveLimits,
    cancelled: &(dyn Fn() -> bool + Sync),
) -> Result<Tree, FetchError> {
    let mut file =
        BufReader::with_capacity(BUFFER_SIZE, File::open(archive).map_err(FetchError::at(archive))?);
    // The name of the first member could look like any magic number.
    let is_plain =
        file.fill_buf().map_err(FetchError::at(archive))?.first_chunk().is_some_and(header::is_header);
    let input: Box<dyn Read> = if is_plain {
        Box::new(file)
    } else {
        Box::new(BufReader::with_capacity(
            BUFFER_SIZE,
            decompressed(file, limits.window).map_err(FetchError::in_archive)?,
        ))
    };

    let (mut members, digests) =
        contents::store_all(store, reader::TarReader::new(input, limits), cancelled)?;
    let chosen = base_dir::select(&mut members, base_dir)?;
    // As in BuildStream, an absolute name counts from the top of the tree. A hard link's target may not be one.
    for &index in &chosen {
        let name = &mut members[index].name;
        name.drain(..name.len() - name.trim_start_matches('/').len());
    }
    let tree = extract::extract(&members, &digests, &chosen, limits)?;
    store.save_tree(&tree)?;
    Ok(tree)
}
