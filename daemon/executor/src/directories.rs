//! The back end for hosts without FUSE: a copy of the whole root, made for one run.

use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use bstd_base::parallel;
use bstd_sandbox::Root;
use bstd_store::{
    CaptureOptions, CheckoutOptions, Entry, GuardedScratch, STAGED_MTIME, Store, Tree, force_remove_dir_all,
};
use bstd_treefs::FetchBlobs;

use crate::Action;
use crate::error::{At, ExecutorError, Result};

const AS_STAGED: CheckoutOptions =
    CheckoutOptions { hardlinks: false, umask: 0o022, mtime: Some(STAGED_MTIME) };

/// A root that was copied to a scratch folder. Dropping it removes the copy.
pub struct RootCopy {
    scratch: GuardedScratch,
    read_only: Vec<String>,
}

impl RootCopy {
    pub fn new(store: &Store, action: &Action, fetch: Option<FetchBlobs>) -> Result<Self> {
        let blobs = Vec::from_iter(action.root.file_digests());
        fetch.map_or(Ok(()), |fetch| fetch(&blobs))?;
        parallel::map::<_, _, Result<(), _>>(&blobs, 1, |blob| store.open_verified(blob).map(drop))?;

        let mut copy = Self { scratch: store.guarded_scratch()?, read_only: Vec::new() };
        store.checkout(&action.root, &copy.folder(), &AS_STAGED)?;
        if let Some(folders) = action.writable_folders() {
            let resolve = |folder| action.root.resolve(folder).map(PathBuf::from);
            let mut writable = folders.into_iter().map(resolve).collect::<Result<Vec<_>, _>>()?;
            writable.retain(|folder| folder != Path::new(""));
            copy.make_read_only_except(Path::new(""), &action.root, &writable)?;
        }
        Ok(copy)
    }

    pub fn root(&self) -> Root {
        Root::Folder { path: self.folder(), read_only: self.read_only.clone() }
    }

    /// Stores the folder `path` as a tree. `None` if it is no folder any more.
    pub fn capture(&self, store: &Store, path: &str, mtimes: bool) -> Result<Option<Tree>> {
        let capture = |folder: PathBuf| Ok(store.capture(&folder, CaptureOptions { mtimes, consume: true })?);
        let captured = self.make_accessible(path).and_then(|folder| folder.map(capture).transpose());
        captured.map_err(|error: ExecutorError| error.during_capture(&self.folder()))
    }

    /// Fails if a deletion of the cache has reached the copy, so that what was captured may lack files.
    pub fn check_intact(&self) -> Result<()> {
        if self.scratch.is_intact() { Ok(()) } else { Err(ExecutorError::RootDeleted) }
    }

    fn folder(&self) -> PathBuf {
        self.scratch.path().join("root")
    }

    /// Makes all in `folder` read-only but the `writable` folders. Those must stay on one mount, for renames
    /// between them. So the folders that lead to them lose their write permission, and all else is mounted
    /// read-only.
    fn make_read_only_except(&mut self, folder: &Path, tree: &Tree, writable: &[PathBuf]) -> Result<()> {
        for (name, entry) in tree.entries() {
            let path = folder.join(name);
            match entry {
                _ if writable.contains(&path) => {}
                Entry::Symlink(_) => {}
                Entry::Directory(tree) if writable.iter().any(|inner| inner.starts_with(&path)) => {
                    self.make_read_only_except(&path, tree, writable)?
                }
                _ => self.read_only.push(format!("/{}", path.display())),
            }
        }
        let on_disk = self.folder().join(folder);
        fs::set_permissions(&on_disk, Permissions::from_mode(0o555)).at(&on_disk)
    }

    /// Restores access to each folder down to `path`, which the command may have locked. `None` if one is
    /// missing or no folder: a symlink could lead out of the sandbox.
    fn make_accessible(&self, path: &str) -> Result<Option<PathBuf>> {
        let mut folder = self.scratch.path().to_owned();
        for name in ["root"].into_iter().chain(path.split('/')) {
            folder.push(name);
            match fs::symlink_metadata(&folder) {
                Ok(status) if status.is_dir() => {
                    fs::set_permissions(&folder, Permissions::from_mode(0o700)).at(&folder)?
                }
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error).at(&folder),
                _ => return Ok(None),
            }
        }
        Ok(Some(folder))
    }
}

/// Removes the staged roots that bstd 0.1 kept between runs.
pub fn remove_legacy_staging(store: &Store) {
    let path = &store.root().join("bstd/staging");
    if let Err(error) = force_remove_dir_all(path)
        && error.kind() != ErrorKind::NotFound
    {
        tracing::warn!(?path, %error, "Cannot remove staged files");
    }
}
