//! Converts the results of the inode table to FUSE replies.

use std::time::{Duration, SystemTime};

use fuser::{FileAttr, FileType, Generation, INodeNo, ReplyAttr, ReplyData, ReplyEmpty};
use nix::errno::Errno;

use crate::error::{OperationError, Result};
use crate::inode::{Attributes, BLOCK_SIZE, Kind, Owner};

pub(super) const CACHE_TTL: Duration = Duration::from_secs(u32::MAX as u64);

pub(super) const GENERATION: Generation = Generation(0);

pub(super) fn reply_empty(reply: ReplyEmpty, outcome: Result<()>) {
    match outcome {
        Ok(()) => reply.ok(),
        Err(failure) => reply.error(errno(failure)),
    }
}

pub(super) fn reply_data(reply: ReplyData, outcome: Result<Vec<u8>>) {
    match outcome {
        Ok(data) => reply.data(&data),
        Err(failure) => reply.error(errno(failure)),
    }
}

pub(super) fn reply_attributes(reply: ReplyAttr, outcome: Result<Attributes>, owner: Owner) {
    match outcome {
        Ok(attributes) => reply.attr(&CACHE_TTL, &file_attr(attributes, owner)),
        Err(failure) => reply.error(errno(failure)),
    }
}

pub(super) fn errno(failure: OperationError) -> fuser::Errno {
    fuser::Errno::from_i32(
        if let OperationError::Refused(errno) = failure { errno } else { Errno::EIO } as i32
    )
}

pub(super) fn file_type(kind: Kind) -> FileType {
    match kind {
        Kind::File => FileType::RegularFile,
        Kind::Directory => FileType::Directory,
        Kind::Symlink => FileType::Symlink,
        Kind::Fifo => FileType::NamedPipe,
        Kind::Socket => FileType::Socket,
    }
}

pub(super) fn file_attr(attributes: Attributes, owner: Owner) -> FileAttr {
    FileAttr {
        ino: INodeNo(attributes.ino),
        size: attributes.size,
        blocks: attributes.sectors,
        atime: attributes.atime.into(),
        mtime: attributes.mtime.into(),
        ctime: attributes.ctime.into(),
        crtime: SystemTime::UNIX_EPOCH,
        kind: file_type(attributes.kind),
        perm: attributes.permissions,
        nlink: attributes.links,
        uid: owner.uid,
        gid: owner.gid,
        rdev: 0,
        blksize: BLOCK_SIZE as u32,
        flags: 0,
    }
}
