//! What the inode table has told the kernel about the staged tree.
//!
//! It is kept apart from the inodes, since those may be changed, moved and removed. The entries of a staged
//! directory have consecutive numbers, so a number is enough to find an entry's staged path again.

use std::collections::{BTreeSet, HashMap};

use bitflags::bitflags;
use bstd_store::Tree;

use crate::inode::{Ino, Name};

bitflags! {
    /// What is known of an inode outside the file system.
    #[derive(Clone, Copy, Default)]
    pub(crate) struct Seen: u8 {
        /// That it exists, with its kind and number.
        const NAME = 1;
        const ATTRIBUTES = 2;
        /// A file's data, a link's target, or all that is below a directory.
        const CONTENTS = 4;
        const LISTING = 8;
    }
}

pub(crate) struct Observations {
    root: Tree,
    /// Indexed by inode number.
    seen: Vec<Seen>,
    /// The staged directories that are not empty, once their entries have numbers.
    loaded: HashMap<Ino, LoadedDirectory>,
}

pub(crate) struct LoadedDirectory {
    pub first_entry: Ino,
    entry_count: usize,
    /// The names that were asked for, and were not staged.
    pub absent: BTreeSet<Name>,
}

impl Observations {
    pub fn new(root: Tree) -> Self {
        Self { root, seen: Vec::new(), loaded: HashMap::new() }
    }

    pub fn root(&self) -> &Tree {
        &self.root
    }

    pub fn seen(&self, ino: Ino) -> Seen {
        self.seen.get(ino as usize).copied().unwrap_or_default()
    }

    pub fn loaded(&self, ino: Ino) -> Option<&LoadedDirectory> {
        self.loaded.get(&ino)
    }

    /// Whether `ino` is a staged entry whose attributes are still unknown.
    pub fn is_unseen_entry_of(&self, parent: Ino, ino: Ino) -> bool {
        let is_staged =
            |it: &LoadedDirectory| (it.first_entry..it.first_entry + it.entry_count as Ino).contains(&ino);
        self.loaded(parent).is_some_and(is_staged) && !self.seen(ino).contains(Seen::ATTRIBUTES)
    }

    pub fn add(&mut self, ino: Ino, seen: Seen) {
        // Later numbers are those of files that the command made.
        if let Some(known) = self.seen.get_mut(ino as usize) {
            *known |= seen;
        }
    }

    pub fn add_directory(&mut self, ino: Ino, first_entry: Ino, entry_count: usize) {
        if entry_count > 0 {
            self.seen.resize(first_entry as usize + entry_count, Seen::empty());
            self.loaded.insert(ino, LoadedDirectory { first_entry, entry_count, absent: BTreeSet::new() });
        }
        self.add(ino, Seen::ATTRIBUTES);
    }

    /// Notes a lookup. A staged name keeps its `slot` whatever becomes of it, and those come first.
    pub fn add_lookup(&mut self, parent: Ino, name: &[u8], slot: Option<usize>) {
        let Some(directory) = self.loaded.get_mut(&parent) else { return };
        match slot.filter(|slot| *slot < directory.entry_count) {
            Some(slot) => self.seen[directory.first_entry as usize + slot] |= Seen::NAME,
            None if directory.absent.contains(name) => {}
            None => drop(directory.absent.insert(name.into())),
        }
    }
}
