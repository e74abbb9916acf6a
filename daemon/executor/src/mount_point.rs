//! Mount points for files, which a root has only while a command runs.

use bstd_store::{Entry, File, Store, Tree};

use crate::error::Result;

pub struct MountPoint {
    /// The file, then the folders that were made for it, innermost first. They are free of symlinks.
    added: Vec<String>,
}

impl MountPoint {
    /// Adds an empty file at `path`, and its folders. `None` if `root` has something there already.
    pub fn add(store: &Store, root: &mut Tree, path: &str) -> Result<Option<MountPoint>> {
        if root.lookup(path, true).is_ok() {
            return Ok(None);
        }
        let before = root.clone();
        let (folder, name) = path.rsplit_once('/').unwrap_or(("", path));
        let file = format!("{}/{name}", root.create_directory_through_symlinks(folder)?);
        let empty = File { digest: store.put_bytes(&[])?, executable: false, mtime: None };
        root.insert(&file, Entry::File(empty))?;
        let outwards = std::iter::successors(Some(file.as_str()), |path| Some(path.rsplit_once('/')?.0));
        let added = outwards.take_while(|path| before.lookup(path, false).is_err()).map(str::to_owned);
        Ok(Some(MountPoint { added: added.collect() }))
    }

    /// Removes what was added. A folder stays if the command put something in it.
    pub fn remove(&self, root: &mut Tree) {
        for path in &self.added {
            if root.remove(path, false).is_err() {
                break;
            }
        }
    }
}
