//! Translates between the FUSE protocol and the inode table.
//!
//! [`FuseAdapter`] reads requests from `/dev/fuse`. Its method in `operations` runs one operation on the
//! table, under the table's lock, and `reply` converts the result. If a blob must first be downloaded or
//! hashed, a new thread does that and repeats the operation, while other requests are answered.
//!
//! Speed comes from requests that the kernel never sends. All changes go through it, so it may cache every
//! name, absent name, attribute, listing and page. `ENOSYS` tells it to skip opening, flushing and syncing.
//!
//! Invariants:
//! - The adapter keeps no state about files. All of that is in the table.
//! - No download runs under the table's lock.

mod listing;
mod operations;
mod reply;

use std::fs::File;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::{io, thread};

use fuser::{ReplyEmpty, ReplyEntry, Session, SessionACL};

use crate::error::{OperationError, Result};
use crate::inode::{Ino, Owner};
use crate::shared_table::SharedTable;
use crate::table::InodeTable;
use reply::{CACHE_TTL, GENERATION, errno, file_attr, reply_empty};

pub(crate) struct FuseAdapter {
    shared: Arc<SharedTable>,
    owner: Owner,
    /// `/dev/fuse`, for the replies of `listing`.
    device: File,
}

impl FuseAdapter {
    pub fn serve(shared: Arc<SharedTable>, owner: Owner, device: OwnedFd) -> io::Result<()> {
        let adapter = Self { shared, owner, device: device.try_clone()?.into() };
        // The kernel admits only the user who mounted.
        Session::from_fd(adapter, device, SessionACL::All, fuser::Config::default())?.run()
    }

    fn run_and_reply_entry(&self, reply: ReplyEntry, find: impl FnOnce(&mut InodeTable) -> Result<Ino>) {
        match self.shared.with_table(|table| find(table).and_then(|ino| table.add_lookup(ino))) {
            Ok(attributes) => reply.entry(&CACHE_TTL, &file_attr(attributes, self.owner), GENERATION),
            Err(failure) => reply.error(errno(failure)),
        }
    }

    fn run_and_reply_empty(&self, reply: ReplyEmpty, operation: impl FnOnce(&mut InodeTable) -> Result<()>) {
        reply_empty(reply, self.shared.with_table(operation));
    }

    /// Passes `outcome` to `reply`. If a blob was not ready, another thread waits for it, and passes on what
    /// the operation from `retry` gives instead. Other requests are answered meanwhile.
    fn reply_or_retry<T, F>(
        &self,
        outcome: Result<T>,
        retry: impl FnOnce() -> F,
        reply: impl FnOnce(Result<T>) + Send + 'static,
    ) where
        F: FnOnce(&mut InodeTable) -> Result<T> + Send + 'static,
    {
        let Err(OperationError::BlobNotReady(ino, digest)) = outcome else { return reply(outcome) };
        let (shared, retry) = (self.shared.clone(), retry());
        let spawned = thread::Builder::new().name("treefs-blob".into()).spawn(move || {
            let blob = shared.blobs.open(&digest);
            reply(shared.with_table(|table| {
                table.provide_blob(ino, blob.map_err(|cause| OperationError::Host(ino, cause))?);
                retry(table)
            }));
        });
        // A reply that is dropped gives the command EIO.
        if let Err(error) = spawned {
            let _ = self
                .shared
                .with_table::<()>(|_| Err(OperationError::Host(ino, bstd_store::StoreError::Stream(error))));
        }
    }
}
