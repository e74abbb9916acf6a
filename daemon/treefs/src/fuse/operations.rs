//! One method for each FUSE request that is served.

use std::cell::RefCell;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::SystemTime;

use bstd_store::Tree;
use fuser::{
    BsdFileFlags, FileHandle, Filesystem, FopenFlags, INodeNo, InitFlags, KernelConfig, LockOwner, OpenFlags,
    RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty,
    ReplyEntry, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr, Request, TimeOrNow, WriteFlags,
};
use nix::libc::{S_IFIFO, S_IFMT, S_IFSOCK};
use nix::sys::statvfs::statvfs;

use super::FuseAdapter;
use super::listing::ListingReply;
use super::reply::{
    CACHE_TTL, GENERATION, errno, file_attr, file_type, reply_attributes, reply_data, reply_empty,
};
use crate::inode::{Attributes, FileData, InodeBody, ROOT};
use crate::table::{AttributeChanges, InodeTable, MAX_NAME_LENGTH, RenameMode, now};

const MAX_WRITE: u32 = 1 << 20;

/// The only extended attribute. recc reads it to save hashing staged files.
const CHECKSUM_ATTRIBUTE: &str = "user.checksum.sha256";

/// The FUSE features to ask for. Only `READDIRPLUS` loads subdirectories, and so numbers inodes, so the
/// kernel must choose between it and `READDIR` as it does under buildbox-fuse. The writeback cache is left
/// off, because it would take times from a coarser clock.
const CAPABILITIES: InitFlags = InitFlags::FUSE_DO_READDIRPLUS
    .union(InitFlags::FUSE_READDIRPLUS_AUTO)
    .union(InitFlags::FUSE_AUTO_INVAL_DATA)
    .union(InitFlags::FUSE_ASYNC_DIO)
    .union(InitFlags::FUSE_CACHE_SYMLINKS)
    .union(InitFlags::FUSE_HANDLE_KILLPRIV_V2);

thread_local! {
    static READ_BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

impl Filesystem for FuseAdapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let _ = config.add_capabilities(CAPABILITIES & config.capabilities());
        let _ = config.set_max_write(MAX_WRITE);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let found = self.shared.with_table(|table| match table.child(parent.0, name.as_bytes())? {
            Some(ino) => table.add_lookup(ino),
            // Inode 0 says that the name is absent, and lets the kernel remember that.
            None => Ok(Attributes { ino: 0, ..table.attributes(ROOT)? }),
        });
        match found {
            Ok(attributes) => reply.entry(&CACHE_TTL, &file_attr(attributes, self.owner), GENERATION),
            Err(failure) => reply.error(errno(failure)),
        }
    }

    fn forget(&self, _: &Request, ino: INodeNo, lookups: u64) {
        let _ = self.shared.with_table(|table| {
            table.forget(ino.0, lookups);
            Ok(())
        });
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply_attributes(reply, self.shared.with_table(|table| table.attributes(ino.0)), self.owner);
    }

    fn setattr(
        &self,
        _: &Request,
        ino: INodeNo,
        mode: Option<u32>,
        _uid: Option<u32>,
        _gid: Option<u32>,
        size: Option<u64>,
        atime: Option<TimeOrNow>,
        mtime: Option<TimeOrNow>,
        _ctime: Option<SystemTime>,
        _: Option<FileHandle>,
        _crtime: Option<SystemTime>,
        _chgtime: Option<SystemTime>,
        _bkuptime: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _kill_suid_gid: bool,
        reply: ReplyAttr,
    ) {
        let (now, owner) = (now(), self.owner);
        let time = |time| if let TimeOrNow::SpecificTime(time) = time { time.into() } else { now };
        let changes = AttributeChanges {
            permissions: mode.map(permissions),
            size,
            atime: atime.map(time),
            mtime: mtime.map(time),
        };
        let set = move |table: &mut InodeTable| table.set_attributes(ino.0, changes);
        self.reply_or_retry(
            self.shared.with_table(set),
            || set,
            move |outcome| reply_attributes(reply, outcome, owner),
        );
    }

    fn readlink(&self, _: &Request, ino: INodeNo, reply: ReplyData) {
        reply_data(reply, self.shared.with_table(|table| table.link_target(ino.0).map(<[u8]>::to_vec)));
    }

    fn mknod(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _umask: u32,
        _device: u32,
        _: fuser::Owner,
        reply: ReplyEntry,
    ) {
        self.run_and_reply_entry(reply, |table| match mode & S_IFMT {
            S_IFIFO => table.create(parent.0, name.as_bytes(), InodeBody::Fifo, permissions(mode)),
            S_IFSOCK => table.create(parent.0, name.as_bytes(), InodeBody::Socket, permissions(mode)),
            _ => table.reject_unsupported_node(parent.0),
        });
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let body = InodeBody::directory(parent.0, Tree::default());
        self.run_and_reply_entry(reply, |table| {
            table.create(parent.0, name.as_bytes(), body, permissions(mode))
        });
    }

    fn symlink(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        _: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let body = InodeBody::Symlink(target.as_os_str().as_bytes().into());
        self.run_and_reply_entry(reply, |table| table.create(parent.0, name.as_bytes(), body, 0o777));
    }

    fn create(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _umask: u32,
        _flags: i32,
        _kill_suid_gid: bool,
        _: fuser::Owner,
        reply: ReplyCreate,
    ) {
        let created = self.shared.with_table(|table| {
            let ino = table.create(
                parent.0,
                name.as_bytes(),
                InodeBody::File(FileData::EMPTY),
                permissions(mode),
            )?;
            table.add_lookup(ino)
        });
        match created.map(|attributes| file_attr(attributes, self.owner)) {
            Ok(attributes) => {
                reply.created(&CACHE_TTL, &attributes, GENERATION, FileHandle(0), FopenFlags::empty())
            }
            Err(failure) => reply.error(errno(failure)),
        }
    }

    fn link(&self, _: &Request, ino: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.run_and_reply_entry(reply, |table| table.link(ino.0, parent.0, name.as_bytes()).map(|()| ino.0));
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.run_and_reply_empty(reply, |table| table.remove(parent.0, name.as_bytes()));
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.unlink(request, parent, name, reply);
    }

    fn rename(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<fuser::Owner>,
        reply: ReplyEmpty,
    ) {
        // The kernel itself refuses RENAME_NOREPLACE onto a name that exists.
        let mode = match flags {
            _ if flags.contains(RenameFlags::RENAME_WHITEOUT) => return reply.error(fuser::Errno::EINVAL),
            _ if flags.contains(RenameFlags::RENAME_EXCHANGE) => RenameMode::Exchange,
            _ => RenameMode::Replace,
        };
        self.run_and_reply_empty(reply, |table| {
            table.rename((parent.0, name.as_bytes()), (new_parent.0, new_name.as_bytes()), mode)
        });
    }

    fn read(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let size = size as usize;
        READ_BUFFER.with_borrow_mut(|buffer| {
            buffer.resize(size.max(buffer.len()), 0);
            match self.shared.with_table(|table| table.read(ino.0, offset, &mut buffer[..size])) {
                Ok(count) => reply.data(&buffer[..count]),
                Err(failure) => {
                    let read = move |table: &mut InodeTable| {
                        let mut data = vec![0; size];
                        let count = table.read(ino.0, offset, &mut data)?;
                        data.truncate(count);
                        Ok(data)
                    };
                    self.reply_or_retry(Err(failure), || read, |outcome| reply_data(reply, outcome));
                }
            }
        });
    }

    fn write(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let count = data.len() as u32;
        let retry = || {
            let data = data.to_vec();
            move |table: &mut InodeTable| table.write(ino.0, offset, &data)
        };
        let written = self.shared.with_table(|table| table.write(ino.0, offset, data));
        self.reply_or_retry(written, retry, move |outcome| match outcome {
            Ok(()) => reply.written(count),
            Err(failure) => reply.error(errno(failure)),
        });
    }

    fn fallocate(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        if mode != 0 {
            return reply.error(fuser::Errno::EOPNOTSUPP);
        }
        let allocate = move |table: &mut InodeTable| table.allocate(ino.0, offset.saturating_add(length));
        self.reply_or_retry(
            self.shared.with_table(allocate),
            || allocate,
            |outcome| reply_empty(reply, outcome),
        );
    }

    fn readdir(&self, _: &Request, ino: INodeNo, _: FileHandle, offset: u64, mut reply: ReplyDirectory) {
        let listed = self.shared.with_table(|table| {
            table.list(ino.0, offset, |_, entry| {
                let name = OsStr::from_bytes(&entry.name);
                Ok(!reply.add(INodeNo(entry.ino), entry.next_offset, file_type(entry.kind), name))
            })
        });
        match listed {
            Ok(()) => reply.ok(),
            Err(failure) => reply.error(errno(failure)),
        }
    }

    fn readdirplus(
        &self,
        request: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        reply: ReplyDirectoryPlus,
    ) {
        let mut listing = ListingReply::new(reply.remaining_capacity());
        let listed = self.shared.with_table(|table| {
            table.list(ino.0, offset, |table, entry| {
                let attributes = table.attributes_for_listing(ino.0, &entry)?;
                let fits = listing.add(&entry, attributes, self.owner);
                if fits && attributes.is_some() {
                    table.add_lookup(entry.ino)?;
                }
                Ok(fits)
            })
        });
        match listed {
            Ok(()) => {
                listing.send(&self.device, request.unique().0);
                // fuser insists on answering too. The kernel ignores a second answer.
                reply.ok();
            }
            Err(failure) => reply.error(errno(failure)),
        }
    }

    fn getxattr(&self, _: &Request, ino: INodeNo, name: &OsStr, size: u32, reply: ReplyXattr) {
        let checksum = |table: &mut InodeTable| {
            Ok((name == CHECKSUM_ATTRIBUTE).then(|| table.checksum(ino.0)).flatten())
        };
        match self.shared.with_table(checksum).ok().flatten().map(|digest| digest.hex()) {
            None => reply.error(fuser::Errno::ENODATA),
            Some(hash) if size == 0 => reply.size(hash.len() as u32),
            Some(hash) if hash.len() > size as usize => reply.error(fuser::Errno::ERANGE),
            Some(hash) => reply.data(hash.as_bytes()),
        }
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        match statvfs(self.shared.blobs.store.root()) {
            Ok(disk) => reply.statfs(
                disk.blocks(),
                disk.blocks_free(),
                disk.blocks_available(),
                disk.files(),
                disk.files_free(),
                disk.block_size() as u32,
                MAX_NAME_LENGTH as u32,
                disk.fragment_size() as u32,
            ),
            Err(error) => reply.error(errno(error.into())),
        }
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.error(fuser::Errno::ENOSYS);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        reply.error(fuser::Errno::ENOSYS);
    }
}

fn permissions(mode: u32) -> u16 {
    (mode & 0o7777) as u16
}
