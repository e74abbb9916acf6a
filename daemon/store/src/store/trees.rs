//! Loading and saving trees.

use std::collections::{HashMap, HashSet};

use parking_lot::Mutex;

use super::lease::GcRoot;
use crate::error::Result;
use crate::tree::Listing;
use crate::{Digest, MAX_DEPTH, Store, StoreError, Tree, TreeError};

/// The most directory entries to cache: about 150 MB.
const MAX_CACHED_ENTRIES: usize = 1 << 20;

/// Loaded directories, so that trees share them. It is emptied as a whole when full, because
/// dropping a directory frees nothing while a parent stays.
#[derive(Default)]
pub(super) struct TreeCache(Mutex<LoadedTrees>);

#[derive(Default)]
struct LoadedTrees {
    trees: HashMap<Digest, Tree>,
    entries: usize,
}

impl TreeCache {
    fn get(&self, digest: &Digest) -> Option<Tree> {
        self.0.lock().trees.get(digest).cloned()
    }

    fn insert(&self, tree: &Tree) {
        let mut loaded = self.0.lock();
        loaded.entries += tree.len() + 1;
        loaded.trees.insert(tree.digest(), tree.clone());
    }

    fn trim(&self) {
        let mut loaded = self.0.lock();
        if loaded.entries > MAX_CACHED_ENTRIES {
            // Freeing them takes long, so the lock is released first.
            let old = std::mem::take(&mut *loaded);
            drop(loaded);
            drop(old);
        }
    }
}

impl Store {
    /// Loads all directories of a tree. Whether its files are there is for [`Store::has_tree`] to say.
    pub fn load_tree(&self, digest: &Digest) -> Result<Tree> {
        self.keep([GcRoot::Tree(*digest)]);
        self.trees.trim();
        self.load_within(digest, MAX_DEPTH)
    }

    /// Stores the directories of a tree. Its files are the caller's to store.
    pub fn save_tree(&self, tree: &Tree) -> Result<Digest> {
        if tree.depth() > MAX_DEPTH {
            return Err(TreeError::TooDeep.into());
        }
        self.keep([GcRoot::Tree(tree.digest())]);
        let mut seen = HashSet::new();
        let mut pending = vec![tree];
        while let Some(directory) = pending.pop() {
            let digest = directory.digest();
            if seen.insert(digest) && !self.reuse_tree(&digest) {
                if !self.reuse_blob(&digest) {
                    self.write_blob(&directory.encode(), &digest)?;
                }
                pending.extend(directory.subdirectories());
            }
        }
        Ok(tree.digest())
    }

    pub(super) fn read_listing(&self, digest: &Digest) -> Result<Listing> {
        let bytes = if *digest == Digest::of(b"") { Vec::new() } else { self.read(digest)? };
        Listing::decode(bytes, *digest).map_err(|problem| StoreError::Corrupt { digest: *digest, problem })
    }

    fn load_within(&self, digest: &Digest, levels: usize) -> Result<Tree> {
        if let Some(tree) = self.trees.get(digest) {
            return if tree.depth() <= levels { Ok(tree) } else { Err(TreeError::TooDeep.into()) };
        }
        let listing = self.read_listing(digest)?;
        let mut subdirectories = Vec::new();
        for child in listing.directories() {
            subdirectories.push(self.load_within(child, levels.checked_sub(1).ok_or(TreeError::TooDeep)?)?);
        }
        let tree = listing.into_tree(subdirectories);
        self.trees.insert(&tree);
        Ok(tree)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::proto::{self, Message};
    use crate::testing::{saved, store};

    fn links(names: &[&str]) -> proto::Directory {
        let link = |name: &&str| proto::SymlinkNode { name: name.to_string(), ..Default::default() };
        proto::Directory { symlinks: names.iter().map(link).collect(), ..Default::default() }
    }

    #[test]
    fn saved_trees_load_again() {
        let (_folder, store) = store();
        let tree = saved(&store, &["a/b=1", "a/c*=2", "d->a", "e/"]).with_read_only(Some(true));
        let loaded = store.load_tree(&store.save_tree(&tree).unwrap()).unwrap();
        assert_eq!(format!("{loaded:?}"), format!("{tree:?}"));
        assert_eq!(loaded.read_only(), Some(true));
    }

    #[test]
    fn unsafe_names_are_refused() {
        let (_folder, store) = store();
        for names in [&[""][..], &["."], &[".."], &["a/b"], &["a\0"], &["a", "b", "a"]] {
            let digest = store.put_bytes(&links(names).encode_to_vec()).unwrap();
            assert!(matches!(store.load_tree(&digest), Err(StoreError::Corrupt { .. })), "{names:?}");
            assert!(!store.has_tree(&digest));
        }
    }

    #[test]
    fn foreign_encodings_keep_their_digest() {
        let (_folder, store) = store();
        let unsorted = links(&["b", "a"]).encode_to_vec();
        let tree = store.load_tree(&store.put_bytes(&unsorted).unwrap()).unwrap();
        assert_eq!((tree.encode(), tree.digest()), (unsorted.clone(), Digest::of(&unsorted)));
    }

    #[test]
    fn the_depth_limit_is_exact_and_fits_the_stack() {
        let (folder, store) = store();
        let deepest = format!("{}f=1", "d/".repeat(MAX_DEPTH));
        let mut tree = saved(&store, &[&deepest]);
        assert!(store.has_tree(&tree.digest()));
        let loaded = store.load_tree(&tree.digest()).unwrap();
        assert_eq!(tree.import(&loaded.filtered(&|_| true), None).unwrap().overwritten.len(), 1);
        assert_eq!(tree.paths().len(), MAX_DEPTH + 1);
        store.export_tar(&tree, "", std::io::sink()).unwrap();
        store.checkout(&tree, &folder.path().join("out/d"), &Default::default()).unwrap();
        assert_eq!(store.capture(&folder.path().join("out/d"), Default::default()).unwrap(), tree);

        let too_deep = |result| matches!(result, Err(StoreError::Tree(TreeError::TooDeep)));
        assert!(too_deep(store.capture(&folder.path().join("out"), Default::default())));
        assert_eq!(tree.create_directory(&"d/".repeat(100_000)), Err(TreeError::TooDeep));
        let parent = Tree::from_entries([("d".into(), crate::Entry::Directory(tree))]);
        assert!(too_deep(store.load_tree(&store.put_bytes(&parent.encode()).unwrap())));
    }
}
