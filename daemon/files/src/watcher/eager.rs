//! Watching folders before they are asked for.
//!
//! notify adds a watch on its own thread, and the way there and back costs several times as much as
//! the watch. So once a few folders of one parent have been asked for, the others are added in one go.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs;
use std::ops::Bound;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::inotify::{WatchError, Watches};

/// How many folders of one parent are watched singly before the rest are added together.
const EAGER_THRESHOLD: usize = 16;
/// The largest batch. It is limited because folders that are never read use up watches too.
const MAX_EAGER_WATCHES: usize = 2048;

/// The folders that were watched in advance, keyed by parent. notify's thread takes the lock too, so it is
/// never held while a watch is added.
#[derive(Default)]
pub struct EagerWatches(Mutex<BTreeMap<PathBuf, Siblings>>);

#[derive(Default)]
struct Siblings {
    asked: usize,
    /// Watched, and not asked for yet.
    ready: BTreeSet<OsString>,
}

impl EagerWatches {
    pub fn watch(&self, watches: &mut Watches, folder: &Path) -> Result<(), WatchError> {
        let Some((parent, name)) = folder.parent().zip(folder.file_name()) else {
            return watches.add(folder);
        };
        if self.with(parent, |siblings| siblings.ready.remove(name)) {
            return Ok(());
        }
        watches.add(folder)?;
        let asked = self.with(parent, |siblings| {
            siblings.asked += 1;
            siblings.asked
        });
        if asked == EAGER_THRESHOLD {
            let names = subfolders(parent);
            let folders: Vec<_> = names.iter().map(|name| parent.join(name)).collect();
            // Record them before watching, so that `forget` can remove one that is deleted meanwhile.
            self.with(parent, |siblings| siblings.ready.extend(names));
            watches.add_all(&folders).iter().for_each(|refused| self.forget(refused));
        }
        Ok(())
    }

    /// Drops the records at and below `path`, whose watches may be on folders that are no longer there.
    pub fn forget(&self, path: &Path) {
        let mut parents = self.0.lock();
        if let Some((parent, name)) = path.parent().zip(path.file_name())
            && let Some(siblings) = parents.get_mut(parent)
        {
            siblings.ready.remove(name);
        }
        let onward = parents.range::<Path, _>((Bound::Included(path), Bound::Unbounded)).map(|(it, _)| it);
        let below: Vec<_> = onward.take_while(|it| it.starts_with(path)).cloned().collect();
        below.iter().for_each(|parent| drop(parents.remove(parent)));
    }

    fn with<T>(&self, parent: &Path, act: impl FnOnce(&mut Siblings) -> T) -> T {
        act(self.0.lock().entry(parent.to_owned()).or_default())
    }
}

fn subfolders(parent: &Path) -> Vec<OsString> {
    let entries = fs::read_dir(parent).into_iter().flatten().flatten();
    let folders = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    folders.map(|entry| entry.file_name()).take(MAX_EAGER_WATCHES).collect()
}
