//! The reply to `READDIRPLUS`, in which an entry may come without its attributes.
//!
//! The kernel answers `stat` by itself from the attributes in a listing. A trace would then have to hold the
//! size of every file beside a `Makefile`, because `make` lists its folder. The protocol lets an entry have the
//! node 0 and no attributes, and the kernel then looks it up on its first use. fuser cannot express that, so
//! this one reply is written here.

use std::fs::File;
use std::io::Write;

use nix::libc::{S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG, S_IFSOCK};

use super::reply::{CACHE_TTL, GENERATION};
use crate::inode::{Attributes, BLOCK_SIZE, Kind, Owner};
use crate::table::DirectoryEntry;

/// The sizes of `fuse_out_header`, `fuse_entry_out`, and `fuse_dirent` without its name.
const HEADER_BYTES: usize = 16;
const NODE_BYTES: usize = 128;
const ENTRY_BYTES: usize = 24;
/// A directory entry's type is the top of its mode.
const TYPE_SHIFT: u32 = 12;

pub(super) struct ListingReply {
    bytes: Vec<u8>,
    capacity: usize,
}

impl ListingReply {
    pub fn new(capacity: usize) -> Self {
        Self { bytes: vec![0; HEADER_BYTES], capacity: HEADER_BYTES + capacity }
    }

    /// Adds an entry, and returns whether there was room.
    pub fn add(&mut self, entry: &DirectoryEntry, attributes: Option<Attributes>, owner: Owner) -> bool {
        let start = self.bytes.len();
        let end = (start + NODE_BYTES + ENTRY_BYTES + entry.name.len()).next_multiple_of(8);
        if end > self.capacity {
            return false;
        }
        if let Some(Attributes { ino, kind, permissions, links, size, sectors, atime, mtime, ctime }) =
            attributes
        {
            let (times, mode) = ([atime, mtime, ctime], file_type(kind) | u32::from(permissions));
            self.add_wide([
                ino,
                GENERATION.0,
                CACHE_TTL.as_secs(),
                CACHE_TTL.as_secs(),
                0,
                ino,
                size,
                sectors,
            ]);
            self.add_wide(times.map(|time| time.seconds as u64));
            self.add_narrow(times.map(|time| time.nanos as u32));
            self.add_narrow([mode, links, owner.uid, owner.gid, 0, BLOCK_SIZE as u32]);
        }
        self.bytes.resize(start + NODE_BYTES, 0);
        self.add_wide([entry.ino, entry.next_offset]);
        self.add_narrow([entry.name.len() as u32, file_type(entry.kind) >> TYPE_SHIFT]);
        self.bytes.extend(&*entry.name);
        self.bytes.resize(end, 0);
        true
    }

    /// Answers the request with the number `unique`. That fails only if nobody waits for it any more.
    pub fn send(mut self, mut device: &File, unique: u64) {
        let length = self.bytes.len() as u32;
        self.bytes[..4].copy_from_slice(&length.to_ne_bytes());
        self.bytes[8..HEADER_BYTES].copy_from_slice(&unique.to_ne_bytes());
        let _ = device.write(&self.bytes);
    }

    fn add_wide(&mut self, numbers: impl IntoIterator<Item = u64>) {
        self.bytes.extend(numbers.into_iter().flat_map(u64::to_ne_bytes));
    }

    fn add_narrow(&mut self, numbers: impl IntoIterator<Item = u32>) {
        self.bytes.extend(numbers.into_iter().flat_map(u32::to_ne_bytes));
    }
}

fn file_type(kind: Kind) -> u32 {
    match kind {
        Kind::File => S_IFREG,
        Kind::Directory => S_IFDIR,
        Kind::Symlink => S_IFLNK,
        Kind::Fifo => S_IFIFO,
        Kind::Socket => S_IFSOCK,
    }
}
