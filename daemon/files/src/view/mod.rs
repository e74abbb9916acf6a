//! The cache of what is on disk, and the tracking of which results depend on it.
//!
//! - [`Files`] holds a tree with a [`PathNode`] for each path that was looked at, whether or not it exists.
//! - A folder's [`SubtreeCache`] holds its listing and its Merkle trees, which depend on everything below it.
//! - Both carry a [`ReadToken`]. A [`Reader`] collects the tokens of what it reads in a [`ReadSet`].
//!
//! A read walks down from the root, one [`Files::child`] a path component, and calls `lstat` only for a node
//! that is not cached. A change arrives at [`Files::invalidate`], which removes the node, expires the tokens
//! at and below it, and drops the subtree cache of each ancestor. `poll` finds the changes in folders that
//! have no watch, and `links` those made through another hard link.
//!
//! Invariants:
//! - A folder is watched before anything in it is read, so a change expires the tokens of all who read the
//!   old state.
//! - A node is never updated, only replaced, and an expired token never becomes fresh again.
//! - A failed `lstat` is cached only if it says that the path does not exist.

mod links;
mod poll;
mod reader;
mod trees;

pub use reader::{PathAspect, ReadSet, Reader};

use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

use bstd_store::{Digest, Tree};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::document::Document;
use crate::listeners::{Listener, Listeners};
use links::HardLinkedInodes;
use poll::PolledPaths;

/// Arranges for changes in a folder to be reported to [`Files::invalidate`].
pub trait Watch: Send + Sync {
    /// Starts to watch `folder`. Returns false if it cannot: [`Files::sync`] then polls the folder's entries.
    fn watch(&self, folder: &Path) -> bool;

    /// Called before `path` is invalidated, and so before any folder at or below it is watched again.
    fn forget(&self, _path: &Path) {}

    /// Returns once every change that finished before the call has been reported.
    fn catch_up(&self) {}
}

/// Watches nothing, so that everything is polled.
pub struct Unwatched;

impl Watch for Unwatched {
    fn watch(&self, _: &Path) -> bool {
        false
    }
}

/// A shared flag for one cached read. It expires when what was read may have changed.
#[derive(Clone, Default)]
pub struct ReadToken(Arc<AtomicBool>);

impl ReadToken {
    fn new(expired: bool) -> Self {
        Self(Arc::new(AtomicBool::new(expired)))
    }

    fn expire(&self) {
        self.0.store(true, SeqCst);
    }

    pub fn is_fresh(&self) -> bool {
        !self.0.load(SeqCst)
    }
}

#[derive(Clone)]
struct Stat {
    kind: fs::FileType,
    mode: u32,
    inode: u64,
    has_one_name: bool,
    size: u64,
    mtime: (i64, i64),
    ctime: (i64, i64),
    link_target: Option<PathBuf>,
}

/// One path, with no link in its parents, as it was at some moment.
struct PathNode {
    path: PathBuf,
    token: ReadToken,
    stat: Result<Stat, io::ErrorKind>,
    digest: OnceLock<Digest>,
    /// The parsed file, once for each name that it was read under, since positions carry the name.
    documents: Mutex<Vec<Document>>,
    folder: Option<Box<Folder>>,
}

#[derive(Default)]
struct Folder {
    watched: OnceLock<bool>,
    children: Mutex<FxHashMap<OsString, Arc<PathNode>>>,
    subtree: Mutex<Option<Arc<SubtreeCache>>>,
}

/// What was derived from everything under a folder.
struct SubtreeCache {
    token: ReadToken,
    names: OnceLock<Vec<OsString>>,
    /// The Merkle tree without modification times, then the one with them.
    trees: [OnceLock<Tree>; 2],
}

/// The daemon's cache of file metadata, digests, listings and parsed YAML.
pub struct Files {
    root: Mutex<Arc<PathNode>>,
    watcher: Box<dyn Watch>,
    polled: PolledPaths,
    linked: HardLinkedInodes,
    /// Held from removing a node until its tokens have expired. Otherwise a second report of the same change
    /// would find no node and return too early.
    invalidating: Mutex<()>,
    /// Held for a whole sync, so that a second request does not overtake it.
    syncing: Mutex<()>,
    syncs_begun: AtomicU64,
    generation: AtomicU64,
    pub listeners: Listeners<dyn Listener>,
}

impl Files {
    pub fn new(watcher: Box<dyn Watch>) -> Self {
        Self {
            root: Mutex::new(PathNode::root()),
            watcher,
            polled: PolledPaths::default(),
            linked: HardLinkedInodes::default(),
            invalidating: Mutex::default(),
            syncing: Mutex::default(),
            syncs_begun: AtomicU64::new(0),
            generation: AtomicU64::new(0),
            listeners: Listeners::default(),
        }
    }

    /// A counter that grows whenever a token expires, for a quick check that nothing has changed.
    pub fn generation(&self) -> u64 {
        self.generation.load(SeqCst)
    }

    /// Forgets `path` and everything under it. Returns whether anything had been read there.
    pub fn invalidate(&self, path: &Path) -> bool {
        let mut names = path.components().filter(|part| matches!(part, Component::Normal(_))).peekable();
        if names.peek().is_none() {
            self.invalidate_all();
            return true;
        }
        let invalidating = self.invalidating.lock();
        self.watcher.forget(path);
        let mut parents = vec![self.root.lock().clone()];
        let mut changed = false;
        while let (Some(name), Some(folder)) =
            (names.next(), parents.last().and_then(|node| node.folder.as_ref()))
        {
            let mut children = folder.children.lock();
            let is_last = names.peek().is_none();
            let child = if is_last {
                children.remove(name.as_os_str())
            } else {
                children.get(name.as_os_str()).cloned()
            };
            drop(children);
            match child {
                Some(child) if is_last => {
                    child.expire();
                    changed = true;
                }
                Some(child) => parents.push(child),
                None => break,
            }
        }
        // Deepest first: otherwise a parent could be derived again from a child that is about to expire.
        for folder in parents.iter().rev().filter_map(|node| node.folder.as_ref()) {
            changed |= folder.invalidate_subtree();
        }
        if changed {
            self.generation.fetch_add(1, SeqCst);
        }
        drop(invalidating);
        self.listeners.notify(|listener| listener.changed(path, changed));
        changed
    }

    /// Invalidates a path that the daemon itself has just created, with any new parents, without waiting for
    /// the watcher.
    pub fn invalidate_created(&self, path: &Path) {
        let absent =
            path.ancestors().take_while(|path| !Reader::new(self, &Default::default()).exists(path)).last();
        self.invalidate(absent.unwrap_or(path));
    }

    pub fn invalidate_all(&self) {
        let invalidating = self.invalidating.lock();
        self.watcher.forget(Path::new("/"));
        let old = std::mem::replace(&mut *self.root.lock(), PathNode::root());
        old.expire();
        self.generation.fetch_add(1, SeqCst);
        drop(invalidating);
        self.listeners.notify(|listener| listener.changed(Path::new("/"), true));
    }

    /// Applies every change that finished before the call. What no watch covers is checked by `stat`.
    pub fn sync(&self) {
        let begun = self.syncs_begun.load(SeqCst);
        let _syncing = self.syncing.lock();
        // A sync that began after this call has already covered it.
        if self.syncs_begun.compare_exchange(begun, begun + 1, SeqCst, SeqCst).is_err() {
            return;
        }
        self.watcher.catch_up();
        self.invalidate_hard_linked();
        self.polled.check(|path| {
            self.invalidate(path);
        });
    }

    /// How many paths no watch covers.
    pub fn polled_count(&self) -> usize {
        self.polled.len()
    }

    fn is_watched(&self, node: &PathNode, folder: &Folder) -> bool {
        *folder.watched.get_or_init(|| self.watcher.watch(&node.path))
    }

    fn child(&self, parent: &PathNode, name: &OsStr) -> io::Result<Arc<PathNode>> {
        let folder = parent.folder.as_ref().ok_or(io::ErrorKind::NotADirectory)?;
        let watched = self.is_watched(parent, folder);
        let mut children = folder.children.lock();
        if let Some(child) = children.get(name) {
            return Ok(child.clone());
        }
        let path = parent.path.join(name);
        let checks = self.polled.checks_begun();
        let metadata = fs::symlink_metadata(&path);
        let linked = metadata.as_ref().is_ok_and(|it| self.linked.record(it));
        let mut child = PathNode::new(path, &metadata);
        let cacheable = matches!(child.stat, Ok(_) | Err(io::ErrorKind::NotFound)) && parent.token.is_fresh();
        child.token = ReadToken::new(!cacheable);
        let child = Arc::new(child);
        if cacheable {
            if !watched || linked {
                self.polled.add_entry(&child.path, &child.token, metadata.ok().as_ref());
                // A poll began meanwhile and may have missed this entry, so its request could get stale data.
                // Read again.
                if self.polled.checks_begun() != checks {
                    child.token.expire();
                    drop(children);
                    return self.child(parent, name);
                }
            }
            children.insert(name.to_owned(), child.clone());
        }
        Ok(child)
    }

    fn subtree(&self, node: &PathNode) -> io::Result<Arc<SubtreeCache>> {
        let folder = node.folder.as_ref().ok_or(io::ErrorKind::NotADirectory)?;
        let watched = self.is_watched(node, folder);
        let mut subtree = folder.subtree.lock();
        let fresh = || {
            let token = ReadToken::new(!node.token.is_fresh());
            if !watched {
                self.polled.add_listing(&node.path, &token);
            }
            Arc::new(SubtreeCache { token, names: OnceLock::new(), trees: Default::default() })
        };
        Ok(subtree.get_or_insert_with(fresh).clone())
    }
}

impl PathNode {
    fn root() -> Arc<Self> {
        Arc::new(Self::new("/".into(), &fs::symlink_metadata("/")))
    }

    fn new(path: PathBuf, metadata: &io::Result<Metadata>) -> Self {
        let stat = metadata.as_ref().map_err(io::Error::kind).and_then(|metadata| {
            let link_target = metadata.is_symlink().then(|| fs::read_link(&path)).transpose();
            Ok(Stat {
                kind: metadata.file_type(),
                mode: metadata.mode(),
                inode: metadata.ino(),
                has_one_name: metadata.nlink() == 1,
                size: metadata.len(),
                mtime: (metadata.mtime(), metadata.mtime_nsec()),
                ctime: (metadata.ctime(), metadata.ctime_nsec()),
                link_target: link_target.map_err(|_| io::ErrorKind::Interrupted)?,
            })
        });
        let folder = stat.as_ref().is_ok_and(|stat| stat.kind.is_dir()).then(Box::default);
        Self {
            path,
            token: ReadToken::default(),
            stat,
            digest: OnceLock::new(),
            documents: Mutex::default(),
            folder,
        }
    }

    fn expire(self: Arc<Self>) {
        let mut pending = vec![self];
        while let Some(node) = pending.pop() {
            node.token.expire();
            if let Some(folder) = &node.folder {
                folder.invalidate_subtree();
                pending.extend(folder.children.lock().drain().map(|(_, child)| child));
            }
        }
    }
}

impl Folder {
    fn invalidate_subtree(&self) -> bool {
        self.subtree.lock().take().inspect(|subtree| subtree.token.expire()).is_some()
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    static NO_VARIABLES: bstd_base::Environment = bstd_base::Environment::new();

    struct Trusting;

    impl Watch for Trusting {
        fn watch(&self, _: &Path) -> bool {
            true
        }
    }

    fn sample() -> (tempfile::TempDir, PathBuf) {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        for folder in ["a/deep", "b"] {
            fs::create_dir_all(root.join(folder)).unwrap();
            fs::write(root.join(folder).join("f"), "k: v").unwrap();
        }
        symlink("a/deep", root.join("link")).unwrap();
        (scratch, root)
    }

    #[test]
    fn a_change_expires_only_its_readers() {
        let (_scratch, root) = sample();
        let files = Files::new(Box::new(Trusting));
        let (a, b, linked) = (
            Reader::new(&files, &NO_VARIABLES),
            Reader::new(&files, &NO_VARIABLES),
            Reader::new(&files, &NO_VARIABLES),
        );
        a.tree(&root.join("a"), false).unwrap();
        b.tree(&root.join("b"), false).unwrap();
        linked.document(&root.join("link/f"), "f", None).unwrap();

        assert!(!files.invalidate(&root.join("unrelated")));
        assert!(files.invalidate(&root.join("a/deep/f")));
        assert_eq!([a, b, linked].map(|reader| reader.reads().is_fresh(&NO_VARIABLES)), [false, true, false]);
    }

    #[test]
    fn polling_notices_what_no_watch_reports() {
        let (_scratch, root) = sample();
        let files = Files::new(Box::new(Unwatched));
        let digest = || {
            files.sync();
            Reader::new(&files, &NO_VARIABLES).tree(&root.join("a"), false).unwrap().digest()
        };
        let first = digest();
        fs::write(root.join("a/deep/f"), "k: w").unwrap();
        let edited = digest();
        fs::write(root.join("a/deep/g"), "").unwrap();
        assert!(first != edited && edited != digest());
        fs::remove_file(root.join("a/deep/g")).unwrap();
        assert_eq!(edited, digest());
    }

    #[test]
    fn paths_count_as_polled_while_they_are_checked() {
        let (_scratch, root) = sample();
        let files = Files::new(Box::new(Unwatched));
        Reader::new(&files, &NO_VARIABLES).tree(&root.join("a"), false).unwrap();
        fs::remove_file(root.join("a/deep/f")).unwrap();
        let counted = std::cell::Cell::new(0);
        files.polled.check(|_| counted.set(files.polled_count()));
        assert_ne!(counted.get(), 0);
    }
}
