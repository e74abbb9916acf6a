//! The lock that keeps a sweep away from this process's temporary folder.
//!
//! It is an open file, which keeps the cache's disk from being unmounted. So it is held only while there are
//! temporary files to protect.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use super::durability::UNSYNCED_MARKER;

const RELEASE_INTERVAL: Duration = Duration::from_millis(500);

pub(super) struct FolderLock {
    folder: PathBuf,
    state: Mutex<State>,
    /// Held for reading while a temporary file is being made, and for writing to release the lock.
    creations: RwLock<()>,
}

#[derive(Default)]
struct State {
    file: Option<File>,
    has_release_thread: bool,
}

impl FolderLock {
    pub(super) fn new(folder: &Path) -> Arc<Self> {
        Arc::new(Self { folder: folder.to_owned(), state: Mutex::default(), creations: RwLock::default() })
    }

    pub(super) fn is_held(&self) -> bool {
        self.state.lock().file.is_some()
    }

    /// Keeps the lock from being released, although the folder is empty, until the result is dropped.
    pub(super) fn retain(&self) -> RwLockReadGuard<'_, ()> {
        self.creations.read()
    }

    /// Locks the folder, which must exist, until it is found unused.
    pub(super) fn acquire(self: &Arc<Self>) -> io::Result<()> {
        let file = File::open(&self.folder)?;
        // Where locks are unsupported a sweep cannot get one either, and leaves the folder alone.
        let _ = file.lock_shared();
        let mut state = self.state.lock();
        state.file = Some(file);
        if !state.has_release_thread {
            let (lock, thread) = (Arc::downgrade(self), thread::Builder::new().name("unlock".to_owned()));
            state.has_release_thread = thread.spawn(move || release_when_unused(&lock)).is_ok();
        }
        Ok(())
    }

    pub(super) fn release_if_unused(&self) {
        let Some(_exclusive) = self.is_held().then(|| self.creations.try_write()).flatten() else { return };
        let is_unused = match fs::read_dir(&self.folder) {
            Ok(mut entries) => entries.all(|entry| entry.is_ok_and(|it| it.file_name() == UNSYNCED_MARKER)),
            Err(error) => error.kind() == io::ErrorKind::NotFound,
        };
        if is_unused {
            self.state.lock().file = None;
        }
    }
}

fn release_when_unused(lock: &Weak<FolderLock>) {
    loop {
        thread::sleep(RELEASE_INTERVAL);
        let Some(lock) = lock.upgrade() else { return };
        lock.release_if_unused();
        let mut state = lock.state.lock();
        if state.file.is_none() {
            state.has_release_thread = false;
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::store;

    #[test]
    fn the_lock_is_held_while_there_is_a_temporary_file() {
        let (_folder, store) = store();
        for _ in 0..2 {
            let scratch = store.scratch().unwrap();
            store.release_disk();
            assert!(store.process_folder.lock.is_held());
            drop(scratch);
            store.release_disk();
            assert!(!store.process_folder.lock.is_held());
        }
    }
}
