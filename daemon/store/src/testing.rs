//! Fixtures for the unit tests.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use tempfile::TempDir;

use crate::{Digest, Entry, File, Store, Tree};

/// A store whose cache folder does not exist yet.
pub fn store() -> (TempDir, Arc<Store>) {
    let folder = TempDir::new().unwrap();
    let store = Store::open(&folder.path().join("cache")).unwrap();
    (folder, store)
}

/// A tree from lines like `file=content`, `executable*=content`, `link->target` and `folder/`.
pub fn tree(lines: &[&str]) -> Tree {
    let mut tree = Tree::default();
    for line in lines {
        let (path, entry) = if let Some((path, target)) = line.split_once("->") {
            (path, Entry::Symlink(target.into()))
        } else if let Some((path, content)) = line.split_once('=') {
            let file =
                File { digest: Digest::of(content.as_bytes()), executable: path.ends_with('*'), mtime: None };
            (path.trim_end_matches('*'), Entry::File(file))
        } else {
            (*line, Entry::Directory(Tree::default()))
        };
        tree.insert(path, entry).unwrap();
    }
    tree
}

/// Like [`tree`], with everything stored.
pub fn saved(store: &Store, lines: &[&str]) -> Tree {
    for (_, content) in lines.iter().filter_map(|line| line.split_once('=')) {
        store.put_bytes(content.as_bytes()).unwrap();
    }
    let tree = tree(lines);
    store.save_tree(&tree).unwrap();
    tree
}

/// Overwrites a blob in place.
pub fn corrupt_blob(store: &Store, digest: &Digest, content: &str) {
    let path = store.blob_path(digest);
    fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
    fs::write(path, content).unwrap();
}
