//! Notes what a command learns, and keeps a listing from telling it more than it asked.

use std::collections::HashSet;

use super::{DirectoryEntry, InodeTable};
use crate::error::Result;
use crate::inode::{Attributes, Ino, InodeBody, Kind};
use crate::observations::{Observations, Seen};

/// After so many lookups of listed files, a command that uses most of what it lists gets all attributes. Each
/// lookup is a request more, and its trace would hold those files anyway.
const MAX_EXTRA_LOOKUPS: usize = 256;

/// The files that were listed without their attributes.
#[derive(Default)]
pub(super) struct WithheldAttributes {
    unused: HashSet<Ino>,
    used: usize,
}

impl InodeTable {
    /// Has listings leave out the attributes of staged files, so that only those in use enter the trace.
    pub fn withhold_attributes(&mut self) {
        self.withheld = Some(WithheldAttributes::default());
    }

    pub fn observations(&self) -> &Observations {
        &self.inodes.observations
    }

    /// The attributes to list with an entry of `parent`, if any. A subdirectory always has them, since loading it
    /// numbers inodes.
    pub fn attributes_for_listing(
        &mut self,
        parent: Ino,
        entry: &DirectoryEntry,
    ) -> Result<Option<Attributes>> {
        if entry.is_dot_or_dot_dot() {
            return Ok(None);
        }
        if let Some(withheld) = &mut self.withheld
            && withheld.used <= MAX_EXTRA_LOOKUPS.max(withheld.unused.len())
            && entry.kind != Kind::Directory
            && self.inodes.observations.is_unseen_entry_of(parent, entry.ino)
        {
            withheld.unused.insert(entry.ino);
            return Ok(None);
        }
        self.attributes(entry.ino).map(Some)
    }

    pub(super) fn count_use_of_withheld(&mut self, ino: Ino) {
        if let Some(withheld) = &mut self.withheld {
            withheld.used += usize::from(withheld.unused.remove(&ino));
        }
    }

    pub(super) fn observe(&mut self, ino: Ino, seen: Seen) {
        self.inodes.observations.add(ino, seen);
    }

    /// Notes that a file's data or a link's target was read, or is about to be changed or removed.
    pub(super) fn observe_unless_directory(&mut self, ino: Ino) {
        if self.inodes.get(ino).is_ok_and(|inode| !matches!(inode.body, InodeBody::Directory(_))) {
            self.observe(ino, Seen::CONTENTS);
        }
    }
}
