//! The public handle of one file system: create it, serve it, finish it.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::{io, thread};

use bstd_store::{Store, StoreError, Tree};
use nix::errno::Errno;

use crate::blobs::{BlobOpener, FetchBlobs};
use crate::error::{OperationError, Result, TreeFsError};
use crate::fuse::FuseAdapter;
use crate::inode::{Kind, Owner};
use crate::shared_table::SharedTable;
use crate::storage::FileStorage;
use crate::table::InodeTable;
use crate::trace::Trace;

/// A file system that serves one tree. Dropping it discards all changes, and any later request fails.
pub struct TreeFs(Arc<SharedTable>);

impl TreeFs {
    /// Creates the file system. The `SubtreeReadOnly` properties in `root` say what may be changed. By
    /// default, everything may.
    pub fn new(store: Arc<Store>, root: Tree, fetch: Option<FetchBlobs>) -> Self {
        let blobs = Arc::new(BlobOpener::new(store, fetch));
        let table = InodeTable::new(root, FileStorage::new(blobs.clone()));
        Self(Arc::new(SharedTable::new(blobs, table)))
    }

    /// Keeps the trace short, at the cost of a lookup for each listed file that the command uses.
    pub fn prepare_for_tracing(&self) {
        let _ = self.0.with_table(|table| {
            table.withhold_attributes();
            Ok(())
        });
    }

    /// Has the effect on inode numbers that a process would have by looking `path` up. No symlink is
    /// followed.
    pub fn look_up(&self, path: &str) {
        let _ = self.0.with_table(|table| Ok(table.walk(path)));
    }

    /// Has the effect on inode numbers and times that a process would have by listing the directory `path`.
    pub fn list(&self, path: &str) {
        let _ = self.0.with_table(|table| {
            let ino = table.walk(path).ok_or(Errno::ENOENT)?;
            table.list(ino, 0, |table, entry| table.attributes(entry.ino).map(|_| true))
        });
    }

    /// Answers the kernel from a new thread, until the file system is unmounted. That thread first calls
    /// `device` for the mount's `/dev/fuse`, and ends if there is none.
    pub fn serve(
        &self,
        owner: Owner,
        device: impl FnOnce() -> Option<OwnedFd> + Send + 'static,
    ) -> io::Result<()> {
        let shared = self.0.clone();
        let serve = move || {
            if let Some(Err(error)) = device().map(|device| FuseAdapter::serve(shared, owner, device)) {
                tracing::debug!(%error, "A sandbox's file system was disconnected");
            }
        };
        thread::Builder::new().name("treefs".into()).spawn(serve).map(drop)
    }

    /// Stops serving. It fails if the host failed any request, whatever the command made of that.
    pub fn finish(self) -> Result<FinalState, TreeFsError> {
        let state = self.0.close().expect("only the handle takes the state");
        let finished = FinalState(state.table);
        match state.first_host_failure {
            Some((ino, cause)) => Err(finished.error(OperationError::Host(ino, cause))),
            None => Ok(finished),
        }
    }
}

impl Drop for TreeFs {
    fn drop(&mut self) {
        self.0.close();
    }
}

/// The files as the command left them. Dropping it removes those that were not captured.
pub struct FinalState(InodeTable);

impl FinalState {
    /// Stores the files below `path`, and returns the directory. `None` if there is none: no symlink is
    /// followed.
    pub fn capture(&mut self, path: &str, with_mtimes: bool) -> Result<Option<Tree>, TreeFsError> {
        let table = &mut self.0;
        let directory =
            table.walk(path).filter(|&ino| table.attributes(ino).is_ok_and(|it| it.kind == Kind::Directory));
        directory
            .map(|ino| table.capture(ino, with_mtimes))
            .transpose()
            .map_err(|failure| self.error(failure))
    }

    /// Whether the command learned nothing of the staged directory `path` but its name. Ask before capturing.
    pub fn is_unseen(&self, path: &str) -> bool {
        self.0.is_unseen(path)
    }

    /// What the command asked of the staged tree. Ask before capturing.
    pub fn trace(&self) -> Trace {
        Trace::record(self.0.observations())
    }

    fn error(&self, failure: OperationError) -> TreeFsError {
        let (ino, cause) = match failure {
            OperationError::Host(ino, cause) => (Some(ino), cause),
            OperationError::BlobNotReady(ino, digest) => (Some(ino), StoreError::Missing(digest)),
            OperationError::Refused(errno) => (None, StoreError::Stream(errno.into())),
        };
        TreeFsError { path: ino.and_then(|ino| self.0.path_of(ino)).unwrap_or_default(), cause }
    }
}
