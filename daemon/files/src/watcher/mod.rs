//! Reports changes on disk to [`Files`], through inotify.
//!
//! - [`Watcher`] implements [`Watch`] for the one [`Files`] that [`watched_files`] makes with it.
//! - `inotify` owns the watches and handles their events. `eager` adds sibling folders in batches.
//! - `cookie` is a barrier: it tells when all earlier events have been handled.
//! - `mounts` notices what inotify does not report: mounts, and writes to a bind-mounted file.
//!
//! [`Files`] asks for a watch before its first read in a folder. Events arrive on notify's thread, which
//! calls [`Files::invalidate`]. At the start of a request, [`Watch::catch_up`] checks the mount table and
//! waits for a cookie.
//!
//! Invariants:
//! - A folder that cannot be watched reliably is refused, so that [`Files`] polls it.
//! - After lost events or a change of mounts, every watch and all that was cached are dropped.

mod cookie;
mod eager;
mod inotify;
mod mounts;

pub use mounts::mount_points;

use std::path::Path;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::view::{Files, Watch};
use eager::EagerWatches;
use inotify::{Inotify, WatchError};
use mounts::Mounts;

/// The daemon's inotify watches.
pub struct Watcher {
    files: Weak<Files>,
    /// `None` if inotify is unavailable.
    inotify: Option<Inotify>,
    eager: EagerWatches,
    mounts: Mounts,
    /// Held while catching up, so that no request runs between detecting lost events and invalidating
    /// everything.
    catching_up: Mutex<()>,
    warning: Mutex<WatchWarning>,
}

enum WatchWarning {
    None,
    Pending(String),
    Reported,
}

/// Makes a [`Files`] and the [`Watcher`] that keeps it up to date.
pub fn watched_files() -> (Arc<Files>, Arc<Watcher>) {
    let mut made = None;
    let files = Arc::new_cyclic(|files| {
        Files::new(Box::new(WatcherHandle(made.insert(Watcher::new(files.clone())).clone())))
    });
    (files, made.expect("new_cyclic has run its closure"))
}

impl Watcher {
    fn new(files: Weak<Files>) -> Arc<Self> {
        let inotify = Inotify::new(files.clone());
        let warning = inotify.as_ref().err().map_or(WatchWarning::None, |error| {
            WatchWarning::Pending(format!("inotify is unavailable ({error})"))
        });
        Arc::new(Self {
            files,
            inotify: inotify.ok(),
            eager: EagerWatches::default(),
            mounts: Mounts::new(),
            catching_up: Mutex::default(),
            warning: Mutex::new(warning),
        })
    }

    pub fn count(&self) -> usize {
        self.inotify.as_ref().map_or(0, |inotify| inotify.watches().folder_count())
    }

    /// Says, once, why some folders are checked by `stat` on each request.
    pub fn take_warning(&self) -> Option<String> {
        let mut warning = self.warning.lock();
        let WatchWarning::Pending(cause) = &*warning else { return None };
        let text = format!("Some folders are checked on every request, which is slower: {cause}");
        tracing::warn!("{text}");
        *warning = WatchWarning::Reported;
        Some(text)
    }

    /// Removes all watches and empties the cache.
    pub fn start_over(&self) {
        let _catching_up = self.catching_up.lock();
        self.forget_all();
    }

    fn forget_all(&self) {
        self.inotify.as_ref().inspect(|inotify| inotify.reset());
        self.files.upgrade().inspect(|files| files.invalidate_all());
    }

    fn set_warning(&self, cause: String) {
        let mut warning = self.warning.lock();
        if matches!(*warning, WatchWarning::None) {
            *warning = WatchWarning::Pending(cause);
        }
    }
}

struct WatcherHandle(Arc<Watcher>);

impl Watch for WatcherHandle {
    fn watch(&self, folder: &Path) -> bool {
        let watcher = &self.0;
        let Some(inotify) = &watcher.inotify else { return false };
        if bstd_store::supports_inotify(folder).is_ok_and(|reports| !reports) {
            let folder = folder.display();
            watcher.set_warning(format!("{folder} is on a file system that does not report changes"));
            return false;
        }
        if watcher.mounts.has_mounted_file(folder) {
            return false;
        }
        let outcome = watcher.eager.watch(&mut inotify.watches(), folder);
        if let Err(WatchError::AllFolders(cause)) = &outcome {
            watcher.set_warning(cause.clone());
        }
        outcome.is_ok()
    }

    fn forget(&self, path: &Path) {
        self.0.eager.forget(path);
    }

    fn catch_up(&self) {
        let watcher = &self.0;
        let _catching_up = watcher.catching_up.lock();
        if watcher.mounts.refresh() || watcher.inotify.as_ref().is_some_and(|it| !it.catch_up()) {
            watcher.forget_all();
        }
    }
}
