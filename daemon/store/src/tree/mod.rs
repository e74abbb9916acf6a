//! Merkle directories in memory.
//!
//! A [`Tree`] maps names to entries. An [`Entry`] is a [`File`] (a digest and a mode), a symlink, or a tree.
//! `walk` finds an entry by path, `edit` changes one, `merge` imports and filters whole trees, `diff`
//! compares two, and `encoding` converts to and from the Remote Execution API's `Directory` message.
//!
//! [`Tree::insert`] walks to the parent, copies each shared directory on the way, and clears their cached
//! digests. The next [`Tree::digest`] encodes and hashes only those directories.
//!
//! Invariants:
//! - Nothing here does I/O, and no change shows through a clone.
//! - A loaded directory keeps its bytes, and so its digest, until it is changed.
//! - No path leads out of a tree: the parent of the root is the root, and absolute symlinks start there.

mod diff;
mod edit;
mod encoding;
mod error;
mod merge;
#[cfg(test)]
mod tests;
mod walk;

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub use diff::Change;
pub(crate) use encoding::Listing;
pub use error::TreeError;
pub use merge::ImportReport;

use crate::Digest;

/// How deep directories may be nested. Operations recurse once a level, so deeper trees are refused.
pub const MAX_DEPTH: usize = 512;

/// The modification time of staged files that have none of their own.
pub const STAGED_MTIME: Timestamp = Timestamp { seconds: 1321009871, nanos: 0 };

/// A time since the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp {
    pub seconds: i64,
    pub nanos: i32,
}

impl Timestamp {
    /// A file's mtime as it is captured, in whole microseconds: buildbox-casd keeps no more, and a
    /// workspace's key covers its mtimes.
    pub fn captured(seconds: i64, nanos: i64) -> Self {
        Self { seconds, nanos: (nanos / 1000 * 1000) as i32 }
    }

    pub fn now() -> Self {
        let now = UNIX_EPOCH.elapsed().unwrap_or_default();
        Self::captured(now.as_secs() as i64, now.subsec_nanos().into())
    }
}

const NANOS_PER_SECOND: i128 = 1_000_000_000;

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        Self {
            seconds: nanos.div_euclid(NANOS_PER_SECOND) as i64,
            nanos: nanos.rem_euclid(NANOS_PER_SECOND) as i32,
        }
    }
}

/// A time that is out of range, as a foreign message may hold, becomes the epoch.
impl From<Timestamp> for SystemTime {
    fn from(Timestamp { seconds, nanos }: Timestamp) -> Self {
        let whole = Duration::from_secs(seconds.unsigned_abs());
        let time = if seconds < 0 { UNIX_EPOCH.checked_sub(whole) } else { UNIX_EPOCH.checked_add(whole) };
        time.and_then(|time| time.checked_add(Duration::from_nanos(nanos.try_into().ok()?)))
            .unwrap_or(UNIX_EPOCH)
    }
}

/// A regular file in a tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct File {
    pub digest: Digest,
    pub executable: bool,
    pub mtime: Option<Timestamp>,
}

/// What a name in a directory stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    File(File),
    Symlink(Arc<str>),
    Directory(Tree),
}

impl Entry {
    pub fn as_directory(&self) -> Option<&Tree> {
        match self {
            Self::Directory(tree) => Some(tree),
            _ => None,
        }
    }

    pub fn as_file(&self) -> Option<&File> {
        match self {
            Self::File(file) => Some(file),
            _ => None,
        }
    }

    /// What to call this kind of entry in a message.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::File(_) => "regular file",
            Self::Symlink(_) => "symlink",
            Self::Directory(_) => "directory",
        }
    }

    fn levels(&self) -> usize {
        self.as_directory().map_or(0, |tree| tree.depth() + 1)
    }
}

/// A fully loaded directory. Clones are cheap and independent: a change copies only the
/// directories on the way to it.
///
/// Paths may have leading or doubled slashes, `.` and `..`; the parent of the root is the root.
/// Symlinks are followed only where a method says so.
#[derive(Clone, Default)]
pub struct Tree(Arc<Node>);

type Entries = BTreeMap<Arc<str>, Entry>;

#[derive(Clone, Default)]
struct Node {
    entries: Entries,
    read_only: Option<bool>,
    /// As in BuildStream, a directory keeps its mtime only until it is changed.
    mtime: Option<Timestamp>,
    /// The message that this was loaded from, if it says more than we model.
    original_bytes: Option<Box<[u8]>>,
    digest: OnceLock<Digest>,
    depth: OnceLock<usize>,
    total_len: OnceLock<usize>,
}

impl Tree {
    /// Builds a directory without checking names or depth. Of two entries with one name, the last wins.
    pub fn from_entries(entries: impl IntoIterator<Item = (Arc<str>, Entry)>) -> Self {
        Self(Arc::new(Node { entries: entries.into_iter().collect(), ..Node::default() }))
    }

    /// The entries of this directory, sorted by name.
    pub fn entries(&self) -> impl Iterator<Item = (&str, &Entry)> {
        self.0.entries.iter().map(|(name, entry)| (&**name, entry))
    }

    /// As [`Self::entries`], with names that can be kept without a copy.
    pub fn shared_entries(&self) -> impl Iterator<Item = (&Arc<str>, &Entry)> {
        self.0.entries.iter()
    }

    /// The digests of all files, each once.
    pub fn file_digests(&self) -> HashSet<Digest> {
        let (mut files, mut seen, mut pending) = (HashSet::new(), HashSet::new(), vec![self]);
        while let Some(tree) = pending.pop() {
            if seen.insert(tree.digest()) {
                files.extend(tree.0.entries.values().filter_map(Entry::as_file).map(|file| file.digest));
                pending.extend(tree.subdirectories());
            }
        }
        files
    }

    /// The entry with this very name.
    pub fn child(&self, name: &str) -> Option<&Entry> {
        self.0.entries.get(name)
    }

    pub fn is_empty(&self) -> bool {
        self.0.entries.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.entries.len()
    }

    /// How many entries there are at all levels.
    pub fn total_len(&self) -> usize {
        *self
            .0
            .total_len
            .get_or_init(|| self.len() + self.subdirectories().map(Tree::total_len).sum::<usize>())
    }

    pub fn digest(&self) -> Digest {
        *self.0.digest.get_or_init(|| {
            // Children first, so that the recursion does not pass through the encoder's frames.
            for child in self.subdirectories() {
                child.digest();
            }
            Digest::of(&self.encode())
        })
    }

    /// How many levels of directories lie below this one.
    pub fn depth(&self) -> usize {
        *self.0.depth.get_or_init(|| self.0.entries.values().map(Entry::levels).max().unwrap_or(0))
    }

    /// The bytes of all files and directory messages, counting repeated ones each time.
    pub fn total_size(&self) -> u64 {
        let mut total = self.digest().size();
        for entry in self.0.entries.values() {
            total = total.saturating_add(match entry {
                Entry::File(file) => file.digest.size(),
                Entry::Directory(tree) => tree.total_size(),
                Entry::Symlink(_) => 0,
            });
        }
        total
    }

    /// The `SubtreeReadOnly` node property.
    pub fn read_only(&self) -> Option<bool> {
        self.0.read_only
    }

    pub fn with_read_only(&self, read_only: Option<bool>) -> Self {
        let mut tree = self.clone();
        tree.node_mut().read_only = read_only;
        tree
    }

    /// The directory's own modification time, if it was captured with one and not changed since.
    pub fn mtime(&self) -> Option<Timestamp> {
        self.0.mtime
    }

    pub fn with_mtime(mut self, mtime: Option<Timestamp>) -> Self {
        self.node_mut().mtime = mtime;
        self
    }

    /// Every path in the tree. Each directory is followed by its files and symlinks, then by its
    /// subdirectories.
    pub fn paths(&self) -> Vec<String> {
        let mut paths = Vec::new();
        self.list("", &mut paths);
        paths
    }

    fn list(&self, prefix: &str, paths: &mut Vec<String>) {
        let leaves = self.entries().filter(|(_, entry)| entry.as_directory().is_none());
        paths.extend(leaves.map(|(name, _)| join(prefix, name)));
        for (name, entry) in self.entries() {
            if let Entry::Directory(tree) = entry {
                let path = join(prefix, name);
                paths.push(path.clone());
                tree.list(&path, paths);
            }
        }
    }

    pub(crate) fn subdirectories(&self) -> impl Iterator<Item = &Tree> {
        self.0.entries.values().filter_map(Entry::as_directory)
    }

    /// Whether `node_mut` would discard only values that can be computed again.
    fn is_lossless_to_edit(&self) -> bool {
        self.0.mtime.is_none() && self.0.original_bytes.is_none()
    }

    fn node_mut(&mut self) -> &mut Node {
        let node = Arc::make_mut(&mut self.0);
        node.mtime = None;
        node.original_bytes = None;
        node.digest.take();
        node.depth.take();
        node.total_len.take();
        node
    }

    fn entries_mut(&mut self) -> &mut Entries {
        &mut self.node_mut().entries
    }
}

impl PartialEq for Tree {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.digest() == other.digest()
    }
}

impl Eq for Tree {}

impl fmt::Debug for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.entries()).finish()
    }
}

fn join(prefix: &str, name: &str) -> String {
    if prefix.is_empty() { name.to_owned() } else { [prefix, name].join("/") }
}

pub(crate) fn is_valid_name(name: &str) -> bool {
    !matches!(name, "" | "." | "..") && !name.bytes().any(|byte| matches!(byte, b'/' | 0))
}
