//! A tree's answer to each [`Question`](super::Question), in a short form that is only ever compared.

use std::sync::Arc;

use bstd_store::{Digest, Entry, Timestamp, Tree};
use prost::encoding::encode_varint;

use crate::inode::{in_inode_order, kind_rank};

/// How many values [`kind_rank`] has.
const KINDS: u64 = 3;

/// A directory's entries, in the order of their inode numbers.
pub(super) struct Places<'a>(pub Vec<(&'a Arc<str>, &'a Entry)>);

impl<'a> Places<'a> {
    pub fn of(tree: &'a Tree) -> Self {
        Self(in_inode_order(tree))
    }

    pub fn holds(&self, expected: u64, name: &str) -> bool {
        let position = (expected / KINDS) as usize;
        self.0
            .get(position)
            .is_some_and(|(found, entry)| ***found == *name && place(position, entry) == expected)
    }
}

pub(super) fn place(position: usize, entry: &Entry) -> u64 {
    position as u64 * KINDS + u64::from(kind_rank(entry))
}

pub(super) fn attributes(entry: &Entry) -> Option<Vec<u8>> {
    match entry {
        Entry::File(file) => Some(encode([file.digest.size(), file.executable.into()], file.mtime)),
        Entry::Symlink(target) => Some(encode([target.len() as u64], None)),
        Entry::Directory(_) => None,
    }
}

pub(super) fn data(entry: &Entry) -> Option<Vec<u8>> {
    entry.as_file().map(|file| file.digest.hash().into())
}

pub(super) fn target(entry: &Entry) -> Option<String> {
    if let Entry::Symlink(target) = entry { Some(target.to_string()) } else { None }
}

pub(super) fn shape(tree: &Tree) -> Vec<u8> {
    encode([tree.len() as u64, tree.read_only().map_or(0, |it| 1 + u64::from(it))], tree.mtime())
}

pub(super) fn listing(tree: &Tree) -> Vec<u8> {
    let mut text = Vec::new();
    for (name, entry) in tree.entries() {
        text.extend(name.as_bytes());
        text.extend([b'/', kind_rank(entry)]);
    }
    Digest::of(&text).hash().into()
}

fn encode(numbers: impl IntoIterator<Item = u64>, mtime: Option<Timestamp>) -> Vec<u8> {
    let mtime = mtime.into_iter().flat_map(|time| [time.seconds as u64, time.nanos as u64]);
    let mut bytes = Vec::new();
    numbers.into_iter().chain(mtime).for_each(|number| encode_varint(number, &mut bytes));
    bytes
}
