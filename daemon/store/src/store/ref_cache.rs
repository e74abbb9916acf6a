//! Caches what refs say, or that they are absent, until inotify reports a change to any of them.

use std::fs;
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::Key;
use nix::errno::Errno;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, InotifyEvent};
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::refs::ELEMENT_SOURCES;
use crate::error::Result;
use crate::file_system::{file_id, supports_inotify};
use crate::{Artifact, ArtifactName, Digest, RefNamespace, Store};

/// The most inotify watches to use. Each element needs one, and watching projects matters more.
const MAX_WATCHES: usize = 8192;
const MAX_CACHED_REFS: usize = 1 << 14;

/// The store's cache of refs. Its inotify instance is kept as long as possible, since closing one takes
/// milliseconds.
#[derive(Default)]
pub(super) struct RefCache(Mutex<Option<WatchedRefs>>);

#[derive(Clone)]
struct WatchedRefs {
    inotify: Arc<Inotify>,
    root: (u64, u64),
    /// The folders that are watched, and the absent ones whose parent is.
    folders: Arc<Mutex<Folders>>,
    cached: Arc<CachedRefs>,
}

#[derive(Default)]
struct Folders {
    covered: FxHashSet<PathBuf>,
    watches: usize,
}

#[derive(Default)]
struct CachedRefs {
    artifacts: Mutex<FxHashMap<ArtifactName, Option<Arc<Artifact>>>>,
    element_sources: Mutex<FxHashMap<Key, Option<Digest>>>,
}

/// Reads refs through the cache. No answer is older than this value.
pub struct CachedRefReader<'a> {
    store: &'a Store,
    watched: Option<WatchedRefs>,
}

impl Store {
    pub fn cached_refs(&self) -> CachedRefReader<'_> {
        let mut watched = self.ref_cache.0.lock();
        let root = file_id(self.root());
        watched.take_if(|watched| Some(watched.root) != root);
        match &mut *watched {
            Some(watched) => watched.process_events(),
            None => *watched = root.and_then(|root| WatchedRefs::new(self.root(), root)),
        }
        CachedRefReader { store: self, watched: watched.clone() }
    }
}

impl WatchedRefs {
    fn new(path: &Path, root: (u64, u64)) -> Option<Self> {
        let flags = InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC;
        let inotify = supports_inotify(path).ok()?.then(|| Inotify::init(flags).ok())??.into();
        Some(Self { inotify, root, folders: Arc::default(), cached: Arc::default() })
    }

    /// Starts new tables if anything has changed. They are replaced, not cleared, so that a reader that began
    /// earlier cannot put a stale value in them.
    fn process_events(&mut self) {
        let is_about_a_ref = |event: &InotifyEvent| {
            let key = event.name.as_ref().and_then(|name| name.to_str()?.parse::<Key>().ok());
            key.is_some() && !event.mask.contains(AddWatchFlags::IN_ISDIR)
        };
        let mut changed = self.cached.artifacts.lock().len() >= MAX_CACHED_REFS;
        while let Ok(events) = self.inotify.read_events() {
            changed = true;
            if !events.iter().all(is_about_a_ref) {
                self.folders = Arc::default();
            }
        }
        if changed {
            self.cached = Arc::default();
        }
    }

    /// Watches the folders from `root` down to `folder`, as far as they exist.
    fn watch_path(&self, root: &Path, folder: &Path) -> bool {
        let changes = AddWatchFlags::IN_CREATE
            | AddWatchFlags::IN_DELETE
            | AddWatchFlags::IN_MOVE
            | AddWatchFlags::IN_MODIFY
            | AddWatchFlags::IN_DELETE_SELF
            | AddWatchFlags::IN_MOVE_SELF;
        let mut folders = self.folders.lock();
        let is_open = |path: &&Path| !folders.covered.contains(*path) && path.starts_with(root);
        let open: Vec<_> = folder.ancestors().take_while(is_open).collect();
        for path in open.into_iter().rev() {
            if folders.watches == MAX_WATCHES {
                return false;
            }
            match self.inotify.add_watch(path, changes) {
                Ok(_) => folders.watches += 1,
                // Nothing watches the place that a dangling link leads to.
                Err(Errno::ENOENT) if path != root && fs::symlink_metadata(path).is_err() => {}
                Err(_) => return false,
            }
            folders.covered.insert(path.to_owned());
        }
        true
    }
}

impl CachedRefReader<'_> {
    /// Like [`Store::artifact`].
    pub fn artifact(&self, name: &ArtifactName) -> Result<Option<Arc<Artifact>>> {
        let path = || self.store.artifact_path(RefNamespace::Clean, name);
        let read = || Ok(self.store.read_artifact(RefNamespace::Clean, name)?.map(Arc::new));
        Ok(self
            .get_or_read(|cached| &cached.artifacts, name, path, read)?
            .filter(|it| self.store.has_artifact(it)))
    }

    /// Like [`Store::element_sources`].
    pub fn element_sources(&self, key: Key) -> Result<Option<Digest>> {
        let path = || self.store.ref_path(ELEMENT_SOURCES, &[&key.to_string()]);
        let read = || self.store.read_element_sources(&key.to_string());
        Ok(self
            .get_or_read(|cached| &cached.element_sources, &key, path, read)?
            .filter(|it| self.store.has_tree(it)))
    }

    fn get_or_read<K: Clone + Eq + Hash, V: Clone>(
        &self,
        table: fn(&CachedRefs) -> &Mutex<FxHashMap<K, V>>,
        key: &K,
        path: impl FnOnce() -> Result<PathBuf>,
        read: impl FnOnce() -> Result<V>,
    ) -> Result<V> {
        let Some(watched) = &self.watched else { return read() };
        let table = table(&watched.cached);
        if let Some(value) = table.lock().get(key) {
            return Ok(value.clone());
        }
        let has_room = table.lock().len() < MAX_CACHED_REFS;
        // Watch first and look second, so that no change falls in between.
        let is_covered =
            has_room && path()?.parent().is_some_and(|it| watched.watch_path(self.store.root(), it));
        let value = read()?;
        table.lock().extend(is_covered.then(|| (key.clone(), value.clone())));
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::store;

    #[test]
    fn what_another_process_does_to_refs_shows_at_once() {
        let (_folder, store) = store();
        let other = Store::open(store.root()).unwrap();
        let name = ArtifactName::new("project", "a.bst", &"0".repeat(64));
        let outcome = || store.cached_refs().artifact(&name).unwrap().map(|it| it.success);
        let (refs, moved) = (store.root().join("artifacts"), store.root().join("moved"));
        other.private_dir().unwrap();
        for _ in 0..2 {
            assert_eq!([outcome(), outcome()], [None; 2]);
            for success in [false, true] {
                other.put_artifact(&name, &Artifact { success, ..Artifact::default() }).unwrap();
                assert_eq!([outcome(), outcome()], [Some(success); 2]);
            }
            fs::rename(&refs, &moved).unwrap();
            assert_eq!(outcome(), None);
            fs::rename(&moved, &refs).unwrap();
            assert_eq!(outcome(), Some(true));
            fs::remove_dir_all(store.root()).unwrap();
        }
        assert_eq!(outcome(), None);
    }
}
