//! From a directory of the table back to a tree. Only files that were written are hashed.

use std::sync::Arc;

use bstd_base::parallel;
use bstd_store::{Entry, File, MAX_DEPTH, StoreError, Timestamp, Tree, TreeError};

use super::InodeTable;
use crate::error::{OperationError, Result};
use crate::inode::{Directory, FileData, Ino, Inode, InodeBody};

/// The fewest files for a thread. Storing fewer takes less time than waking it.
const FILES_PER_THREAD: usize = 8;

impl InodeTable {
    /// Stores the files below the directory `ino`, and returns it as a tree. Pipes and sockets are left out.
    pub fn capture(&mut self, ino: Ino, with_mtimes: bool) -> Result<Tree> {
        self.store_written_files(ino)?;
        match self.entry(ino, with_mtimes, MAX_DEPTH)? {
            Some(Entry::Directory(tree)) => Ok(tree),
            _ => Err(nix::errno::Errno::ENOTDIR.into()),
        }
    }

    fn store_written_files(&mut self, top: Ino) -> Result<()> {
        let (mut written, mut pending) = (Vec::new(), vec![top]);
        while let Some(ino) = pending.pop() {
            match &self.inodes.get(ino)?.body {
                InodeBody::Directory(directory) => pending.extend(directory.slots.values().flatten()),
                InodeBody::File(FileData::Blob(_)) => {}
                InodeBody::File(content) => written.push((ino, content)),
                _ => {}
            }
        }
        // A file with several names was found several times.
        written.sort_unstable_by_key(|(ino, _)| *ino);
        written.dedup_by_key(|(ino, _)| *ino);
        let store = |&(ino, content): &(Ino, &FileData)| {
            Ok((ino, self.storage.capture(ino, content).map_err(|cause| OperationError::Host(ino, cause))?))
        };
        let digests: Result<Vec<_>> = parallel::map(&written, FILES_PER_THREAD, store);
        for (ino, digest) in digests? {
            self.inodes.get_mut(ino)?.body = InodeBody::File(FileData::Blob(digest));
        }
        Ok(())
    }

    fn entry(&self, ino: Ino, with_mtimes: bool, levels_left: usize) -> Result<Option<Entry>> {
        let Inode { body, permissions, mtime, .. } = self.inodes.get(ino)?;
        let mtime = with_mtimes.then(|| Timestamp::captured(mtime.seconds, mtime.nanos.into()));
        Ok(Some(match body {
            InodeBody::File(FileData::Blob(digest)) => {
                Entry::File(File { digest: *digest, executable: permissions & 0o100 != 0, mtime })
            }
            InodeBody::Symlink(target) => Entry::Symlink(text(ino, target)?),
            InodeBody::Directory(directory) if !directory.is_loaded => {
                Entry::Directory(directory.staged.as_captured(with_mtimes))
            }
            InodeBody::Directory(directory) => Entry::Directory(self.tree(directory, mtime, levels_left)?),
            _ => return Ok(None),
        }))
    }

    fn tree(&self, directory: &Directory, mtime: Option<Timestamp>, levels_left: usize) -> Result<Tree> {
        let mut entries = Vec::with_capacity(directory.slots.len());
        for (name, ino) in directory.slots.iter().filter_map(|(name, ino)| Some((name, (*ino)?))) {
            let levels_left = match self.inodes.get(ino)?.body {
                InodeBody::Directory(_) => levels_left.checked_sub(1),
                _ => Some(levels_left),
            };
            let levels_left = levels_left.ok_or(OperationError::Host(ino, TreeError::TooDeep.into()))?;
            if let Some(entry) = self.entry(ino, mtime.is_some(), levels_left)? {
                entries.push((text(ino, name)?, entry));
            }
        }
        let tree = Tree::from_entries(entries).with_mtime(mtime);
        // The staged one is shared with other trees, which saves memory and later comparisons.
        Ok(if tree == directory.staged { directory.staged.clone() } else { tree })
    }
}

fn text(ino: Ino, bytes: &[u8]) -> Result<Arc<str>> {
    let not_utf8 = |_| {
        OperationError::Host(ino, StoreError::NotUtf8(String::from_utf8_lossy(bytes).into_owned().into()))
    };
    str::from_utf8(bytes).map(Arc::from).map_err(not_utf8)
}
