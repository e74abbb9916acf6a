//! Tells whether a copy in `.bst/staged-junctions` still holds its junction's sources.
//!
//! A file beside the copy records its digest, so the check needs neither the cache nor the network.

use std::path::{Path, PathBuf};
use std::{fs, io};

use bstd_files::Reader;
use bstd_store::{Digest, Entry, Tree};

/// The folders that loading a project adds to it: its own staged junctions, and compiled plugins.
const ADDED_BY_LOADING: [&str; 2] = [".bst", "__pycache__"];

/// The digest that a faithful copy of `sources` has.
pub fn expected_digest(sources: &Tree) -> Digest {
    without_additions(&sources.as_captured(false)).digest()
}

/// The digest of the copy in `folder`. `None` if there is none, or it cannot be read.
pub fn actual_digest(reader: &Reader, folder: &Path) -> Option<Digest> {
    reader.tree_without(folder, &ADDED_BY_LOADING).ok().map(|tree| tree.digest())
}

/// Records the digest of a copy that is known to be faithful.
pub fn record_digest(folder: &Path, digest: Digest) -> io::Result<()> {
    fs::write(record_file(folder), digest.hex())
}

/// Whether `actual` is the recorded digest. `None` if there is no record, as after BuildStream staged it.
pub(crate) fn matches_record(folder: &Path, actual: Digest) -> Option<bool> {
    fs::read(record_file(folder)).ok().map(|recorded| recorded == actual.hex().as_bytes())
}

fn record_file(folder: &Path) -> PathBuf {
    folder.with_file_name(format!(".{}.digest", folder.file_name().unwrap_or_default().display()))
}

fn without_additions(tree: &Tree) -> Tree {
    Tree::from_entries(tree.shared_entries().filter_map(|(name, entry)| match entry {
        Entry::Directory(_) if ADDED_BY_LOADING.contains(&&**name) => None,
        Entry::Directory(inner) => Some((name.clone(), Entry::Directory(without_additions(inner)))),
        _ => Some((name.clone(), entry.clone())),
    }))
}
