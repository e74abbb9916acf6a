//! The inode table behind its lock, and the record of the first failure of the host.

use std::sync::Arc;

use bstd_store::StoreError;
use nix::errno::Errno;
use parking_lot::Mutex;

use crate::blobs::BlobOpener;
use crate::error::{OperationError, Result};
use crate::inode::Ino;
use crate::table::InodeTable;

/// What the handle and the serving threads share.
pub(crate) struct SharedTable {
    pub blobs: Arc<BlobOpener>,
    /// `None` once the handle has gone. The mount can outlive it, since any process may hold a file open.
    state: Mutex<Option<State>>,
}

pub(crate) struct State {
    pub table: InodeTable,
    pub first_host_failure: Option<(Ino, StoreError)>,
}

impl SharedTable {
    pub fn new(blobs: Arc<BlobOpener>, table: InodeTable) -> Self {
        Self { blobs, state: Mutex::new(Some(State { table, first_host_failure: None })) }
    }

    /// Takes the table away, so that every later request fails. `None` if that has been done.
    pub fn close(&self) -> Option<State> {
        self.state.lock().take()
    }

    /// Runs one operation. A failure of the host is noted, and becomes the error number that the command
    /// gets.
    pub fn with_table<T>(&self, operation: impl FnOnce(&mut InodeTable) -> Result<T>) -> Result<T> {
        let mut state = self.state.lock();
        let state = state.as_mut().ok_or(Errno::ENOTCONN)?;
        operation(&mut state.table).map_err(|failure| match failure {
            OperationError::Host(ino, cause) => {
                let errno = if cause.is_disk_full() { Errno::ENOSPC } else { Errno::EIO };
                state.first_host_failure.get_or_insert((ino, cause));
                errno.into()
            }
            other => other,
        })
    }
}
