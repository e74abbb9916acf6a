//! One file, directory or link, and the attributes that it shows.

use std::sync::Arc;

use bstd_store::{Digest, Entry, STAGED_MTIME, Timestamp, Tree};
use indexmap::IndexMap;

pub(crate) type Ino = u64;
pub(crate) const ROOT: Ino = 1;

/// A file name or a link's target. It need not be UTF-8 until it is captured.
pub(crate) type Name = Arc<[u8]>;

pub(crate) const BLOCK_SIZE: u64 = 4096;
const SECTOR_SIZE: u64 = 512;
/// What each slot of a directory, and each of `.` and `..`, adds to its size.
const SLOT_SIZE: u64 = 256;

const SET_USER_ID: u16 = 0o4000;
const SET_GROUP_ID: u16 = 0o2000;
const GROUP_MAY_RUN: u16 = 0o010;

/// A file of any kind, with its attributes.
pub(crate) struct Inode {
    pub body: InodeBody,
    pub permissions: u16,
    /// How many names it has. A directory's subdirectories do not count.
    pub links: u32,
    pub atime: Timestamp,
    pub mtime: Timestamp,
    pub ctime: Timestamp,
    /// Whether changes are refused. A staged file stays read-only when it is linked into a writable
    /// directory.
    pub read_only: bool,
    /// The FUSE lookup count: how many references the kernel holds.
    pub lookups: u64,
}

/// The part of an inode that depends on its kind.
pub(crate) enum InodeBody {
    File(FileData),
    Directory(Box<Directory>),
    Symlink(Name),
    Fifo,
    Socket,
}

/// Where the bytes of a regular file are.
pub(crate) enum FileData {
    Blob(Digest),
    Memory(Vec<u8>),
    /// In the scratch folder, under the inode's number.
    Scratch {
        size: u64,
    },
}

impl FileData {
    pub const EMPTY: Self = Self::Memory(Vec::new());

    pub fn size(&self) -> u64 {
        match self {
            Self::Blob(digest) => digest.size(),
            Self::Memory(bytes) => bytes.len() as u64,
            Self::Scratch { size } => *size,
        }
    }
}

pub(crate) struct Directory {
    pub parent: Ino,
    /// What it held at the start.
    pub staged: Tree,
    /// Whether `slots` has been filled from `staged`.
    pub is_loaded: bool,
    /// In the order of listing. A removed name keeps its slot, and takes it again if it comes back.
    pub slots: IndexMap<Name, Option<Ino>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    File,
    Directory,
    Symlink,
    Fifo,
    Socket,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Attributes {
    pub ino: Ino,
    pub kind: Kind,
    pub permissions: u16,
    pub links: u32,
    pub size: u64,
    pub sectors: u64,
    pub atime: Timestamp,
    pub mtime: Timestamp,
    pub ctime: Timestamp,
}

/// The user and group of every file, as the mount's user namespace numbers them.
#[derive(Clone, Copy, Debug)]
pub struct Owner {
    pub uid: u32,
    pub gid: u32,
}

impl InodeBody {
    pub fn directory(parent: Ino, staged: Tree) -> Self {
        Self::Directory(Box::new(Directory { parent, staged, is_loaded: false, slots: IndexMap::new() }))
    }
}

impl Inode {
    /// The inode for an entry of the staged tree. `read_only` is the parent's, which a directory may override
    /// for all below it.
    pub fn staged(entry: &Entry, parent: Ino, read_only: bool) -> Self {
        let (body, permissions, mtime, read_only) = match entry {
            Entry::File(file) => {
                let permissions = if file.executable { 0o755 } else { 0o644 };
                (InodeBody::File(FileData::Blob(file.digest)), permissions, file.mtime, read_only)
            }
            Entry::Symlink(target) => (InodeBody::Symlink(target.clone().into()), 0o777, None, read_only),
            Entry::Directory(tree) => (
                InodeBody::directory(parent, tree.clone()),
                0o755,
                tree.mtime(),
                tree.read_only().unwrap_or(read_only),
            ),
        };
        Self { mtime: mtime.unwrap_or(STAGED_MTIME), read_only, ..Self::undated(body, permissions) }
    }

    /// An inode that the command made. Pipes and sockets get no times of their own, and a symlink gets no
    /// atime.
    pub fn created(body: InodeBody, permissions: u16, now: Timestamp) -> Self {
        let inode = Self::undated(body, permissions);
        match inode.kind() {
            Kind::File | Kind::Directory => Self { atime: now, mtime: now, ctime: now, ..inode },
            Kind::Symlink => Self { mtime: now, ctime: now, ..inode },
            Kind::Fifo | Kind::Socket => inode,
        }
    }

    fn undated(body: InodeBody, permissions: u16) -> Self {
        let time = STAGED_MTIME;
        Self {
            body,
            permissions,
            links: 1,
            atime: time,
            mtime: time,
            ctime: time,
            read_only: false,
            lookups: 0,
        }
    }

    pub fn kind(&self) -> Kind {
        match self.body {
            InodeBody::File(_) => Kind::File,
            InodeBody::Directory(_) => Kind::Directory,
            InodeBody::Symlink(_) => Kind::Symlink,
            InodeBody::Fifo => Kind::Fifo,
            InodeBody::Socket => Kind::Socket,
        }
    }

    /// What `stat` shows. A directory must have been loaded.
    pub fn attributes(&self, ino: Ino) -> Attributes {
        let whole_blocks = |size: u64| (size, size.div_ceil(BLOCK_SIZE) * (BLOCK_SIZE / SECTOR_SIZE));
        let (size, sectors) = match &self.body {
            InodeBody::File(content) => whole_blocks(content.size()),
            InodeBody::Directory(directory) => whole_blocks((directory.slots.len() as u64 + 2) * SLOT_SIZE),
            InodeBody::Symlink(target) => (target.len() as u64, 0),
            InodeBody::Fifo | InodeBody::Socket => (0, 0),
        };
        let Self { permissions, links, atime, mtime, ctime, .. } = *self;
        Attributes { ino, kind: self.kind(), permissions, links, size, sectors, atime, mtime, ctime }
    }

    pub fn mark_modified(&mut self, now: Timestamp) {
        (self.mtime, self.ctime) = (now, now);
    }

    /// What the kernel does when a process without privileges writes to a file or sets its owner.
    pub fn clear_set_id_bits(&mut self) {
        if self.kind() != Kind::Directory {
            let group_bit = if self.permissions & GROUP_MAY_RUN == 0 { 0 } else { SET_GROUP_ID };
            self.permissions &= !(SET_USER_ID | group_bit);
        }
    }
}

/// A staged directory's entries in the order in which they are numbered and listed.
pub(crate) fn in_inode_order(tree: &Tree) -> Vec<(&Arc<str>, &Entry)> {
    let mut entries: Vec<_> = tree.shared_entries().collect();
    entries.sort_by_key(|(_, entry)| kind_rank(entry));
    entries
}

pub(crate) fn kind_rank(entry: &Entry) -> u8 {
    match entry {
        Entry::File(_) => 0,
        Entry::Directory(_) => 1,
        Entry::Symlink(_) => 2,
    }
}
