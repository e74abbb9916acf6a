//! Blobs and trees, and walking the trees.

use std::collections::HashSet;
use std::mem;

use bstd_store::proto::{self, Directory, Message};
use bstd_store::{Digest, MAX_DEPTH, Store, StoreError, TreeError};

use crate::Result;

/// A set of blobs and trees to transfer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Content {
    pub blobs: Vec<Digest>,
    /// Root directories, which stand for all that is below them.
    pub trees: Vec<Digest>,
}

pub(crate) fn messages(digests: &[Digest]) -> Vec<proto::Digest> {
    digests.iter().map(|&digest| digest.into()).collect()
}

pub(crate) fn is_empty(digest: &Digest) -> bool {
    digest.size() == 0 && *digest == Digest::of(b"")
}

/// The digests in their order, each once.
pub(crate) fn distinct(digests: impl IntoIterator<Item = Digest>) -> Vec<Digest> {
    let mut seen = HashSet::new();
    digests.into_iter().filter(|digest| seen.insert(*digest)).collect()
}

/// A walk through trees, one level at a time.
#[derive(Default)]
pub(crate) struct TreeWalk {
    /// The directories to read next.
    pub(crate) level: Vec<Digest>,
    /// The directories above that level, and their files.
    pub(crate) directories: HashSet<Digest>,
    pub(crate) files: Vec<Digest>,
    depth: usize,
}

impl TreeWalk {
    pub(crate) fn new(roots: &[Digest]) -> Self {
        Self { level: distinct(roots.iter().copied()), ..Self::default() }
    }

    /// Reads the directories of this level from the store, and goes on to the next.
    pub(crate) fn descend(&mut self, store: &Store) -> Result<(), StoreError> {
        if self.depth > MAX_DEPTH {
            return Err(TreeError::TooDeep.into());
        }
        self.depth += 1;
        self.directories.extend(&self.level);
        let mut below = Vec::new();
        for digest in mem::take(&mut self.level).into_iter().filter(|digest| !is_empty(digest)) {
            let corrupt = |problem: String| StoreError::Corrupt { digest, problem };
            let parse = |child: Option<proto::Digest>| {
                Digest::try_from(&child.unwrap_or_default()).map_err(|error| corrupt(error.to_string()))
            };
            let directory =
                Directory::decode(&*store.read(&digest)?).map_err(|error| corrupt(error.to_string()))?;
            for file in directory.files {
                self.files.push(parse(file.digest)?);
            }
            for subdirectory in directory.directories {
                below.push(parse(subdirectory.digest)?);
            }
        }
        self.level = distinct(below.into_iter().filter(|digest| !self.directories.contains(digest)));
        Ok(())
    }
}
