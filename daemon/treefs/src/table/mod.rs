//! The inode table: all state of the file system, and every answer, with no FUSE in it.
//!
//! This file finds inodes and lists directories. `names` creates, links, renames and removes; `files` reads
//! and changes data and attributes; `capture` turns a directory back into a tree; `observing` notes
//! what the command learns.
//!
//! Inodes are numbered in the order in which they come to exist, and a number is never used again. The
//! entries of a staged directory come to exist when its attributes are first asked for: files, then
//! directories, then symlinks. The numbers therefore follow from what the command does, and are the same on
//! every machine.
//!
//! The kernel checks permissions, and that the kinds of files suit an operation, before it asks.

mod capture;
mod files;
mod names;
mod observing;
#[cfg(test)]
mod tests;

pub(crate) use self::files::AttributeChanges;
pub(crate) use self::names::RenameMode;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use bstd_store::{Entry, Timestamp, Tree};
use nix::errno::Errno;

use self::observing::WithheldAttributes;
use crate::error::Result;
use crate::inode::{Attributes, Directory, Ino, Inode, InodeBody, Kind, Name, ROOT, in_inode_order};
use crate::observations::{Observations, Seen};
use crate::storage::FileStorage;

pub(crate) const MAX_NAME_LENGTH: usize = 255;

pub(crate) struct InodeTable {
    inodes: Inodes,
    storage: FileStorage,
    /// How many more inodes the command has made than it has removed.
    new_inodes: u64,
    /// `None` if listings have all attributes.
    withheld: Option<WithheldAttributes>,
}

struct Inodes {
    /// Indexed by inode number. An inode goes when it has no name and the kernel has forgotten it.
    all: Vec<Option<Box<Inode>>>,
    observations: Observations,
}

/// One entry of a listing.
pub(crate) struct DirectoryEntry {
    pub name: Name,
    pub ino: Ino,
    pub kind: Kind,
    /// Where the listing goes on after this entry.
    pub next_offset: u64,
}

impl DirectoryEntry {
    pub fn is_dot_or_dot_dot(&self) -> bool {
        self.next_offset <= 2
    }
}

impl Inodes {
    fn get(&self, ino: Ino) -> Result<&Inode> {
        Ok(self.all.get(ino as usize).and_then(Option::as_deref).ok_or(Errno::ESTALE)?)
    }

    fn get_mut(&mut self, ino: Ino) -> Result<&mut Inode> {
        Ok(self.all.get_mut(ino as usize).and_then(Option::as_deref_mut).ok_or(Errno::ESTALE)?)
    }

    fn writable(&mut self, ino: Ino) -> Result<&mut Inode> {
        Ok(Some(self.get_mut(ino)?).filter(|inode| !inode.read_only).ok_or(Errno::EROFS)?)
    }

    fn add(&mut self, inode: Inode) -> Ino {
        self.all.push(Some(Box::new(inode)));
        self.all.len() as Ino - 1
    }

    /// The directory `ino`, loaded if need be.
    fn directory(&mut self, ino: Ino) -> Result<&mut Directory> {
        self.load(ino)?;
        match &mut self.get_mut(ino)?.body {
            InodeBody::Directory(directory) => Ok(directory),
            _ => Err(Errno::ENOTDIR.into()),
        }
    }

    fn load(&mut self, ino: Ino) -> Result<()> {
        let inode = self.get(ino)?;
        let (tree, read_only) = match &inode.body {
            InodeBody::Directory(directory) if !directory.is_loaded => {
                (directory.staged.clone(), inode.read_only)
            }
            _ => return Ok(()),
        };
        self.observations.add_directory(ino, self.all.len() as Ino, tree.len());
        let slots = (in_inode_order(&tree).into_iter())
            .map(|(name, entry)| {
                (Name::from(name.clone()), Some(self.add(Inode::staged(entry, ino, read_only))))
            })
            .collect();
        if let InodeBody::Directory(directory) = &mut self.get_mut(ino)?.body {
            (directory.slots, directory.is_loaded) = (slots, true);
        }
        Ok(())
    }
}

impl InodeTable {
    pub fn new(root: Tree, storage: FileStorage) -> Self {
        let all = vec![None, Some(Box::new(Inode::staged(&Entry::Directory(root.clone()), ROOT, false)))];
        Self {
            inodes: Inodes { all, observations: Observations::new(root) },
            storage,
            new_inodes: 0,
            withheld: None,
        }
    }

    pub fn attributes(&mut self, ino: Ino) -> Result<Attributes> {
        self.inodes.load(ino)?;
        self.observe(ino, Seen::ATTRIBUTES);
        Ok(self.inodes.get(ino)?.attributes(ino))
    }

    pub fn child(&mut self, parent: Ino, name: &[u8]) -> Result<Option<Ino>> {
        if name.len() > MAX_NAME_LENGTH {
            return Err(Errno::ENAMETOOLONG.into());
        }
        let found = self.inodes.directory(parent)?.slots.get_full(name).map(|(slot, _, ino)| (slot, *ino));
        self.inodes.observations.add_lookup(parent, name, found.map(|(slot, _)| slot));
        Ok(found.and_then(|(_, ino)| ino))
    }

    /// The attributes of an inode that the kernel is about to hold on to, until it calls [`Self::forget`].
    pub fn add_lookup(&mut self, ino: Ino) -> Result<Attributes> {
        self.inodes.get_mut(ino)?.lookups += 1;
        self.count_use_of_withheld(ino);
        self.attributes(ino)
    }

    pub fn forget(&mut self, ino: Ino, lookups: u64) {
        if let Ok(inode) = self.inodes.get_mut(ino) {
            inode.lookups = inode.lookups.saturating_sub(lookups);
            self.remove_if_unused(ino);
        }
    }

    fn remove_if_unused(&mut self, ino: Ino) {
        let unused = self.inodes.all[ino as usize].take_if(|inode| inode.links == 0 && inode.lookups == 0);
        self.new_inodes = self.new_inodes.saturating_sub(unused.is_some().into());
        if let Some(InodeBody::File(content)) = unused.map(|inode| inode.body) {
            self.storage.discard(ino, content);
        }
    }

    /// Offers `take` the entries from `offset` on, until it returns false.
    pub fn list(
        &mut self,
        ino: Ino,
        mut offset: u64,
        mut take: impl FnMut(&mut Self, DirectoryEntry) -> Result<bool>,
    ) -> Result<()> {
        self.inodes.get_mut(ino)?.atime = now();
        self.inodes.load(ino)?;
        self.observe(ino, Seen::LISTING);
        loop {
            let directory = self.inodes.directory(ino)?;
            let (name, entry): (Name, _) = match offset {
                0 => (b".".as_slice().into(), Some(ino)),
                1 => (b"..".as_slice().into(), Some(directory.parent)),
                _ => match directory.slots.get_index(offset as usize - 2) {
                    Some((name, entry)) => (name.clone(), *entry),
                    None if offset as usize - 2 == directory.slots.len() => return Ok(()),
                    // The answer of buildbox-fuse after a seek past the end.
                    None => return Err(nix::errno::Errno::EIO.into()),
                },
            };
            offset += 1;
            if let Some(entry) = entry {
                // The parent of a directory that is only open may be gone.
                let kind = self.inodes.get(entry).map_or(Kind::Directory, Inode::kind);
                if !take(self, DirectoryEntry { name, ino: entry, kind, next_offset: offset })? {
                    return Ok(());
                }
            }
        }
    }

    pub fn link_target(&mut self, ino: Ino) -> Result<&[u8]> {
        self.observe_unless_directory(ino);
        match &self.inodes.get(ino)?.body {
            InodeBody::Symlink(target) => Ok(target),
            _ => Err(Errno::EINVAL.into()),
        }
    }

    /// Looks up each step of a path that has no symlinks, as a process would.
    pub fn walk(&mut self, path: &str) -> Option<Ino> {
        self.inodes.load(ROOT).ok()?;
        path.split('/').filter(|name| !name.is_empty()).try_fold(ROOT, |parent, name| {
            let child = self.child(parent, name.as_bytes()).ok()??;
            self.inodes.load(child).ok().map(|()| child)
        })
    }

    /// Whether `path` is a staged directory of which nothing has been seen but its name.
    pub fn is_unseen(&self, path: &str) -> bool {
        let directory = |ino| match &self.inodes.get(ino).ok()?.body {
            InodeBody::Directory(directory) => Some(directory),
            _ => None,
        };
        let mut ino = ROOT;
        for name in path.split('/').filter(|name| !name.is_empty()) {
            match directory(ino) {
                Some(parent) if !parent.is_loaded => return true,
                parent => match parent.and_then(|parent| *parent.slots.get(name.as_bytes())?) {
                    Some(child) => ino = child,
                    None => return false,
                },
            }
        }
        directory(ino).is_some_and(|directory| !directory.is_loaded)
    }

    /// One of an inode's paths, for a message. It searches the whole table.
    pub fn path_of(&self, wanted: Ino) -> Option<PathBuf> {
        let mut pending = vec![(ROOT, PathBuf::from("/"))];
        while let Some((ino, path)) = pending.pop() {
            if ino == wanted {
                return Some(path);
            }
            if let InodeBody::Directory(directory) = &self.inodes.get(ino).ok()?.body {
                let children = directory.slots.iter().filter_map(|(name, child)| Some((name, (*child)?)));
                pending.extend(children.map(|(name, child)| (child, path.join(OsStr::from_bytes(name)))));
            }
        }
        None
    }
}

/// The current time to the nanosecond, so that of two changes the later has the later time.
pub(crate) fn now() -> Timestamp {
    std::time::SystemTime::now().into()
}
