//! Operations on the names in directories. None of them changes the ctime of the file that is named.

use bstd_store::StoreError;
use nix::errno::Errno;
use nix::sys::statvfs::statvfs;

use super::{InodeTable, now};
use crate::error::{OperationError, Result};
use crate::inode::{Ino, Inode, InodeBody};
use crate::observations::Seen;

/// The most files that a command may add: about 2 GB of memory.
const MAX_NEW_FILES: u64 = 8 << 20;
const FILES_BETWEEN_CHECKS: u64 = 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RenameMode {
    /// Unlike POSIX's rename, this also replaces a directory that is not empty.
    Replace,
    Exchange,
}

impl InodeTable {
    pub fn create(&mut self, parent: Ino, name: &[u8], body: InodeBody, permissions: u16) -> Result<Ino> {
        self.check_can_create(parent, name)?;
        self.check_inode_limit(parent)?;
        let ino = self.inodes.add(Inode::created(body, permissions, now()));
        self.set_slot(parent, name, Some(ino))?;
        Ok(ino)
    }

    /// The error for making a kind of file that the file system does not have.
    pub fn reject_unsupported_node(&mut self, parent: Ino) -> Result<Ino> {
        self.inodes.writable(parent)?;
        Err(Errno::EPERM.into())
    }

    pub fn link(&mut self, ino: Ino, parent: Ino, name: &[u8]) -> Result<()> {
        self.check_can_create(parent, name)?;
        self.observe(ino, Seen::CONTENTS);
        self.inodes.get_mut(ino)?.links += 1;
        self.set_slot(parent, name, Some(ino))
    }

    /// Serves both unlink and rmdir.
    pub fn remove(&mut self, parent: Ino, name: &[u8]) -> Result<()> {
        self.inodes.writable(parent)?;
        let ino = self.child(parent, name)?.ok_or(Errno::ENOENT)?;
        if self.inodes.directory(ino).is_ok_and(|directory| directory.slots.values().any(Option::is_some)) {
            return Err(Errno::ENOTEMPTY.into());
        }
        self.observe_unless_directory(ino);
        self.set_slot(parent, name, None)?;
        self.drop_link(ino)
    }

    pub fn rename(&mut self, from: (Ino, &[u8]), to: (Ino, &[u8]), mode: RenameMode) -> Result<()> {
        self.inodes.writable(from.0)?;
        self.inodes.writable(to.0)?;
        let moved = self.child(from.0, from.1)?.ok_or(Errno::ENOENT)?;
        let (left_behind, replaced) = match (mode, self.child(to.0, to.1)?) {
            (_, Some(other)) if other == moved => return Ok(()),
            (RenameMode::Replace, other) => (None, other),
            (RenameMode::Exchange, other) => (Some(other.ok_or(Errno::ENOENT)?), None),
        };
        [Some(moved), left_behind, replaced]
            .into_iter()
            .flatten()
            .for_each(|ino| self.observe(ino, Seen::CONTENTS));
        self.set_slot(from.0, from.1, left_behind)?;
        self.set_slot(to.0, to.1, Some(moved))?;
        replaced.map_or(Ok(()), |ino| self.drop_link(ino))
    }

    /// Counts a new inode. New files take memory and no disk, so the disk's inode limit is checked now and
    /// then.
    fn check_inode_limit(&mut self, parent: Ino) -> Result<()> {
        self.new_inodes += 1;
        if !self.new_inodes.is_multiple_of(FILES_BETWEEN_CHECKS) {
            return Ok(());
        }
        let disk = statvfs(self.storage.store().root()).ok().filter(|disk| disk.files() > 0);
        let limit = disk.map_or(MAX_NEW_FILES, |disk| disk.files_available().min(MAX_NEW_FILES));
        if self.new_inodes > limit {
            return Err(OperationError::Host(parent, StoreError::Stream(Errno::ENOSPC.into())));
        }
        Ok(())
    }

    fn check_can_create(&mut self, parent: Ino, name: &[u8]) -> Result<()> {
        self.inodes.writable(parent)?;
        self.child(parent, name)?.map_or(Ok(()), |_| Err(Errno::EEXIST.into()))
    }

    fn set_slot(&mut self, parent: Ino, name: &[u8], entry: Option<Ino>) -> Result<()> {
        let slots = &mut self.inodes.directory(parent)?.slots;
        match slots.get_mut(name) {
            Some(slot) => *slot = entry,
            None => drop(slots.insert(name.into(), entry)),
        }
        if let Some(ino) = entry
            && let InodeBody::Directory(directory) = &mut self.inodes.get_mut(ino)?.body
        {
            directory.parent = parent;
        }
        self.inodes.get_mut(parent).map(|inode| inode.mark_modified(now()))
    }

    fn drop_link(&mut self, ino: Ino) -> Result<()> {
        self.inodes.get_mut(ino)?.links -= 1;
        self.remove_if_unused(ino);
        Ok(())
    }
}
