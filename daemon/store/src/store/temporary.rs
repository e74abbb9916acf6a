//! Temporary files that do not outlive a killed process for long.
//!
//! Each process has a folder in `<cachedir>/bstd/tmp`, which it locks while it is in use. Before it makes a
//! temporary folder elsewhere, it puts a symlink to that in its own. A sweep removes each folder that nobody
//! has locked, and the targets of those symlinks.

use std::ffi::OsString;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, Once};
use std::time::SystemTime;
use std::{fs, io};

use tempfile::{Builder, NamedTempFile, TempDir, TempPath};

use super::durability::sync_abandoned_blobs;
use super::folder_lock::FolderLock;
use crate::error::{At, Result, is_absent};
use crate::{Store, force_remove_dir_all};

/// How often to create the process's folder. A sweep, or whoever deletes the cache, may remove it before it
/// is used.
const TRIES: usize = 3;

/// Tells this process from others, even from earlier ones with the same id.
static PROCESS_NAME: LazyLock<String> = LazyLock::new(|| {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    format!("{}-{:x}", std::process::id(), now.as_nanos())
});

/// This process's folder for temporary files.
pub(super) struct ProcessFolder {
    pub path: PathBuf,
    pub lock: Arc<FolderLock>,
    first_sweep: Once,
}

/// A folder outside the cache, which is removed when this is dropped.
pub struct ExternalTempDir {
    path: PathBuf,
    _link: TempPath,
}

impl ProcessFolder {
    pub(super) fn new(parent: &Path) -> Self {
        let path = parent.join(&*PROCESS_NAME);
        Self { lock: FolderLock::new(&path), path, first_sweep: Once::new() }
    }

    fn create(&self) -> io::Result<()> {
        fs::create_dir_all(&self.path)?;
        self.lock.acquire()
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
    pub fn scratch_in(&self, folder: &Path) -> Result<ExternalTempDir> {
        let folder = std::path::absolute(folder).at(folder)?;
        let link = |link_path: &Path| symlink(folder.join(partial_name(link_path)), link_path);
        let link_path = self.temporary(|process_folder| {
            Builder::new().prefix("").rand_bytes(12).make_in(process_folder, link)
        })?;
        let path = folder.join(partial_name(link_path.path()));
        fs::create_dir_all(&path).at(&folder)?;
        Ok(ExternalTempDir { path, _link: link_path.into_temp_path() })
    }

    /// Removes the temporary files of dead processes. What cannot be removed is left for the next time.
    pub fn remove_stale_temporaries(&self) {
        let folders = self.process_folder.path.parent().and_then(|parent| fs::read_dir(parent).ok());
        for path in folders.into_iter().flatten().flatten().map(|entry| entry.path()) {
            if path != self.process_folder.path
                && let Ok(folder) = fs::File::open(&path)
                && folder.try_lock().is_ok()
            {
                let _ = sync_abandoned_blobs(&path).and_then(|()| remove_with_linked(&path));
            }
        }
    }

    /// Sweeps unless that has been done. Nothing is written before it has.
    pub fn remove_stale_temporaries_once(&self) {
        self.process_folder.first_sweep.call_once(|| self.remove_stale_temporaries());
    }

    /// Closes what the store has open on its disk, unless that is in use. This also happens by itself, a
    /// little later.
    pub fn release_disk(&self) {
        self.process_folder.lock.release_if_unused();
    }

    /// Lets `make` create something in this process's folder.
    pub(super) fn temporary<T>(&self, make: impl Fn(&Path) -> io::Result<T>) -> Result<T> {
        self.remove_stale_temporaries_once();
        let process_folder = &self.process_folder;
        let _retained = process_folder.lock.retain();
        let is_locked = process_folder.lock.is_held();
        let mut made =
            if is_locked { make(&process_folder.path) } else { Err(io::ErrorKind::NotFound.into()) };
        for _ in 0..TRIES {
            if !made.as_ref().is_err_and(is_absent) {
                break;
            }
            self.private_dir()?;
            made = process_folder.create().and_then(|()| make(&process_folder.path));
            self.restore_unsynced_marker();
        }
        made.at(&process_folder.path)
    }
}

fn partial_name(link_path: &Path) -> OsString {
    OsString::from_iter([".partial-".as_ref(), link_path.file_name().unwrap_or_default()])
}

fn remove_with_linked(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let link_path = entry?.path();
        if let Ok(partial) = fs::read_link(&link_path)
            && partial.file_name() == Some(&partial_name(&link_path))
        {
            let _ = force_remove_dir_all(&partial);
        }
    }
    force_remove_dir_all(folder)
}

impl ExternalTempDir {
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for ExternalTempDir {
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
        symlink(&precious, store.process_folder.path.join("link")).unwrap();
        store.remove_stale_temporaries();
        assert!(partial.path().exists());

        fs::rename(&store.process_folder.path, store.process_folder.path.with_file_name("dead")).unwrap();
        store.release_disk();
        store.remove_stale_temporaries();
        assert!(!partial.path().exists() && precious.exists());
    }
}
