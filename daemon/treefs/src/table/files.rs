//! Operations on the data and attributes of one inode.

use std::fs::File;

use bstd_store::{Digest, Timestamp};
use nix::errno::Errno;

use super::{InodeTable, now};
use crate::error::Result;
use crate::inode::{Attributes, FileData, Ino, Inode, InodeBody};

/// The attributes that `setattr` changes. The owner is not among them: the sandbox has one user and one
/// group.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AttributeChanges {
    pub permissions: Option<u16>,
    pub size: Option<u64>,
    pub atime: Option<Timestamp>,
    pub mtime: Option<Timestamp>,
}

impl InodeTable {
    /// Fills the start of `buffer`, and returns how much.
    pub fn read(&mut self, ino: Ino, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.observe_unless_directory(ino);
        let inode = self.inodes.get_mut(ino)?;
        inode.atime = now();
        self.storage.read(ino, content(inode)?, offset, buffer)
    }

    pub fn write(&mut self, ino: Ino, offset: u64, data: &[u8]) -> Result<()> {
        self.observe_unless_directory(ino);
        let inode = self.inodes.writable(ino)?;
        self.storage.write(ino, content(inode)?, offset, data)?;
        inode.mark_modified(now());
        Ok(())
    }

    /// Extends a file to at least `size`. No space is reserved.
    pub fn allocate(&mut self, ino: Ino, size: u64) -> Result<()> {
        let size = Some(size.max(self.attributes(ino)?.size));
        self.set_attributes(ino, AttributeChanges { size, ..AttributeChanges::default() }).map(drop)
    }

    /// Changes attributes. All but chmod and utimes clear the set-ID bits: chown, truncate, and the empty
    /// change that the kernel sends before it writes to a file that has them.
    pub fn set_attributes(&mut self, ino: Ino, changes: AttributeChanges) -> Result<Attributes> {
        self.observe_unless_directory(ino);
        let (inode, now) = (self.inodes.writable(ino)?, now());
        if let Some(size) = changes.size {
            self.storage.resize(ino, content(inode)?, size)?;
            inode.mtime = now;
        }
        if changes.size.is_some() || (changes.atime, changes.mtime) == (None, None) {
            inode.clear_set_id_bits();
        }
        inode.permissions = changes.permissions.unwrap_or(inode.permissions);
        inode.atime = changes.atime.unwrap_or(inode.atime);
        inode.mtime = changes.mtime.unwrap_or(inode.mtime);
        inode.ctime = now;
        self.attributes(ino)
    }

    /// The digest of a staged file whose data has not been changed.
    pub fn checksum(&mut self, ino: Ino) -> Option<Digest> {
        self.observe_unless_directory(ino);
        self.blob(ino)
    }

    fn blob(&self, ino: Ino) -> Option<Digest> {
        match self.inodes.get(ino).ok()?.body {
            InodeBody::File(FileData::Blob(digest)) => Some(digest),
            _ => None,
        }
    }

    /// Resolves [`OperationError::BlobNotReady`](crate::error::Failure::BlobNotReady) for the next operation.
    pub fn provide_blob(&mut self, ino: Ino, blob: File) {
        if self.blob(ino).is_some() {
            self.storage.keep_open(ino, blob);
        }
    }
}

fn content(inode: &mut Inode) -> Result<&mut FileData> {
    match &mut inode.body {
        InodeBody::File(content) => Ok(content),
        _ => Err(Errno::EINVAL.into()),
    }
}
