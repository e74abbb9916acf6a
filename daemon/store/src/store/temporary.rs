//! Temporary files that do not outlive a killed process for long.
//!
//! Each process has a folder in `<cachedir>/bstd/tmp`, and holds a shared lock on it. What it must put
//! elsewhere, it notes there first. A folder that nobody has locked is swept, with all that it notes.

use std::ffi::OsString;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Once};
use std::time::SystemTime;
use std::{fs, io};

use parking_lot::Mutex;
use tempfile::{Builder, NamedTempFile, TempDir, TempPath};

use super::durability::sync_inherited;
use crate::error::{At, Result, is_absent};
use crate::{Store, force_remove_dir_all};

/// A sweep, or whoever deletes the cache, may take a new folder away before it is used.
const TRIES: usize = 3;

/// Tells this process from others, even from earlier ones with the same id.
static PROCESS_NAME: LazyLock<String> = LazyLock::new(|| {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    format!("{}-{:x}", std::process::id(), now.as_nanos())
});

pub(super) struct OwnFolder {
    pub path: PathBuf,
    claim: Mutex<Option<fs::File>>,
    first_sweep: Once,
}

/// A folder outside the cache, which is removed when this is dropped.
pub struct Partial {
    path: PathBuf,
    _note: TempPath,
}

impl OwnFolder {
    pub(super) fn new(parent: &Path) -> Self {
        Self { path: parent.join(&*PROCESS_NAME), claim: Mutex::default(), first_sweep: Once::new() }
    }

    fn create(&self) -> io::Result<()> {
        fs::create_dir_all(&self.path)?;
        let claim = fs::File::open(&self.path)?;
        // Where locks are unsupported a sweep cannot get one either, and leaves the folder alone.
        let _ = claim.lock_shared();
        *self.claim.lock() = Some(claim);
        Ok(())
    }
}

impl Store {
    /// An empty folder on the cache's file system. If this process dies, a later one removes it.
    pub fn scratch(&self) -> Result<TempDir> {
        self.temporary(|folder| Builder::new().prefix("scratch-").tempdir_in(folder))
    }

    /// Like [`Self::scratch`], closed to other users. A build can make set-user-ID programs and sockets.
    pub fn private_scratch(&self) -> Result<TempDir> {
        let owner_only = || fs::Permissions::from_mode(0o700);
        self.temporary(|folder| {
            Builder::new().prefix("scratch-").permissions(owner_only()).tempdir_in(folder)
        })
    }

    /// Like [`Self::scratch`], for one file.
    pub fn scratch_file(&self) -> Result<NamedTempFile> {
        self.temporary(|folder| NamedTempFile::new_in(folder))
    }

    /// Like [`Self::scratch`], for what is to be renamed into place somewhere else.
    pub fn scratch_in(&self, folder: &Path) -> Result<Partial> {
        let folder = std::path::absolute(folder).at(folder)?;
        let link = |note: &Path| symlink(folder.join(partial_name(note)), note);
        let note = self.temporary(|own| Builder::new().prefix("").rand_bytes(12).make_in(own, link))?;
        let path = folder.join(partial_name(note.path()));
        fs::create_dir_all(&path).at(&folder)?;
        Ok(Partial { path, _note: note.into_temp_path() })
    }

    /// Removes what dead processes left. What resists is left for the next time.
    pub fn sweep(&self) {
        let folders = self.own.path.parent().and_then(|parent| fs::read_dir(parent).ok());
        for path in folders.into_iter().flatten().flatten().map(|entry| entry.path()) {
            if path != self.own.path
                && let Ok(folder) = fs::File::open(&path)
                && folder.try_lock().is_ok()
            {
                let _ = sync_inherited(&path).and_then(|()| remove_with_noted(&path));
            }
        }
    }

    /// Sweeps unless that has been done. Nothing is written before it has.
    pub fn sweep_once(&self) {
        self.own.first_sweep.call_once(|| self.sweep());
    }

    /// Lets `make` create something in this process's folder.
    pub(super) fn temporary<T>(&self, make: impl Fn(&Path) -> io::Result<T>) -> Result<T> {
        self.sweep_once();
        let own = &self.own;
        let is_claimed = own.claim.lock().is_some();
        let mut made = if is_claimed { make(&own.path) } else { Err(io::ErrorKind::NotFound.into()) };
        for _ in 0..TRIES {
            if !made.as_ref().is_err_and(is_absent) {
                break;
            }
            self.private_dir()?;
            made = own.create().and_then(|()| make(&own.path));
        }
        made.at(&own.path)
    }
}

fn partial_name(note: &Path) -> OsString {
    OsString::from_iter([".partial-".as_ref(), note.file_name().unwrap_or_default()])
}

fn remove_with_noted(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let note = entry?.path();
        if let Ok(partial) = fs::read_link(&note)
            && partial.file_name() == Some(&partial_name(&note))
        {
            let _ = force_remove_dir_all(&partial);
        }
    }
    force_remove_dir_all(folder)
}

impl Partial {
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        let _ = force_remove_dir_all(&self.path);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::store;

    #[test]
    fn only_abandoned_folders_are_swept() {
        let (_folder, store) = store();
        // The first has the id of a process that runs.
        let [dead, locked] = ["1-1", "2147483647-2"].map(|name| {
            let path = store.root().join("bstd/tmp").join(name);
            fs::create_dir_all(path.join("sealed/inner")).unwrap();
            path
        });
        fs::set_permissions(dead.join("sealed"), PermissionsExt::from_mode(0o000)).unwrap();
        let lock = fs::File::open(&locked).unwrap();
        lock.lock_shared().unwrap();

        let scratch = store.scratch().unwrap();
        Store::open(store.root()).unwrap().scratch().unwrap();
        assert!(!dead.exists() && locked.exists() && scratch.path().exists());
    }

    #[test]
    fn a_sweep_follows_notes_and_no_other_link() {
        let (folder, store) = store();
        let partial = store.scratch_in(folder.path()).unwrap();
        let precious = folder.path().join(".partial-of-the-user");
        fs::create_dir(&precious).unwrap();
        symlink(&precious, store.own.path.join("link")).unwrap();
        store.sweep();
        assert!(partial.path().exists());

        fs::rename(&store.own.path, store.own.path.with_file_name("dead")).unwrap();
        store.own.claim.lock().take();
        store.sweep();
        assert!(!partial.path().exists() && precious.exists());
    }
}
