//! The inotify instance: its watches, and where its events go.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use notify::event::{CreateKind, ModifyKind, RenameMode};
use notify::{Config, Event, EventKind, EventKindMask, INotifyWatcher, PathOp, RecursiveMode, Watcher as _};
use parking_lot::{Mutex, MutexGuard};

use super::cookie::Cookie;
use crate::view::Files;

const NO_WATCHES_LEFT: &str = "no inotify watches are left; raise fs.inotify.max_user_watches";

pub struct Inotify {
    watches: Mutex<Watches>,
    cookie: Arc<Cookie>,
}

pub struct Watches {
    watcher: INotifyWatcher,
    /// The cookie's path, or why it has no watch. No folder has one then.
    cookie: Result<PathBuf, String>,
}

/// Why a folder is not watched.
pub enum WatchError {
    /// It has gone, or may not be read.
    ThisFolder,
    AllFolders(String),
}

impl Inotify {
    pub fn new(files: Weak<Files>) -> io::Result<Self> {
        // Opens and reads stay out, or hashing would overflow the queue. Writes through mmap show at close.
        let changes = EventKindMask::CREATE
            | EventKindMask::REMOVE
            | EventKindMask::ALL_MODIFY
            | EventKindMask::ACCESS_CLOSE;
        let cookie = Arc::new(Cookie::new()?);
        let awaited = cookie.clone();
        let handler = move |event| drop(files.upgrade().inspect(|files| handle(event, files, &awaited)));
        let mut watcher = INotifyWatcher::new(handler, Config::default().with_event_kinds(changes))
            .map_err(io::Error::other)?;
        let watches = Watches { cookie: watch_cookie(&mut watcher, &cookie), watcher };
        Ok(Self { watches: Mutex::new(watches), cookie })
    }

    pub fn watches(&self) -> MutexGuard<'_, Watches> {
        self.watches.lock()
    }

    /// Returns once all earlier events have been handled. False means that [`Self::reset`] is needed: events
    /// were lost, or watches have become available again.
    pub fn catch_up(&self) -> bool {
        let mut watches = self.watches();
        if watches.cookie.is_err() {
            return watch_cookie(&mut watches.watcher, &self.cookie).is_err();
        }
        drop(watches);
        self.cookie.round_trip()
    }

    /// Ends every watch. After a loss, notify's own tables may name folders that have since been moved.
    pub fn reset(&self) {
        let Watches { watcher, cookie } = &mut *self.watches();
        // A batch stops at a path whose watch an event has just removed, so repeat until none is left.
        while let Some(paths) = watcher.watched_paths().ok().filter(|paths| !paths.is_empty()) {
            let _ = watcher.update_paths(paths.into_iter().map(|it| PathOp::unwatch(it.path)).collect());
        }
        *cookie = watch_cookie(watcher, &self.cookie);
    }
}

fn watch_cookie(watcher: &mut INotifyWatcher, cookie: &Cookie) -> Result<PathBuf, String> {
    watcher.watch(&cookie.path, RecursiveMode::NonRecursive).map_err(|error| match error.kind {
        notify::ErrorKind::MaxFilesWatch => NO_WATCHES_LEFT.to_owned(),
        _ => format!("inotify is unavailable ({error})"),
    })?;
    cookie.renew();
    Ok(cookie.path.clone())
}

impl Watches {
    pub fn add(&mut self, folder: &Path) -> Result<(), WatchError> {
        self.cookie.as_ref().map_err(|cause| WatchError::AllFolders(cause.clone()))?;
        self.watcher.watch(folder, RecursiveMode::NonRecursive).map_err(|error| match error.kind {
            notify::ErrorKind::MaxFilesWatch => WatchError::AllFolders(NO_WATCHES_LEFT.to_owned()),
            _ => WatchError::ThisFolder,
        })
    }

    /// Watches `folders` until one is refused, and returns those that are left without a watch.
    pub fn add_all(&mut self, folders: &[PathBuf]) -> Vec<PathBuf> {
        let outcome = self.watcher.update_paths(folders.iter().map(PathOp::watch_non_recursive).collect());
        let left =
            outcome.err().into_iter().flat_map(|error| error.origin.into_iter().chain(error.remaining));
        left.map(|operation| operation.as_path().to_owned()).collect()
    }

    pub fn folder_count(&self) -> usize {
        self.watcher
            .watched_paths()
            .map_or(0, |paths| paths.len())
            .saturating_sub(usize::from(self.cookie.is_ok()))
    }
}

fn handle(event: notify::Result<Event>, files: &Files, cookie: &Cookie) {
    let event = match event {
        Ok(event) if !event.need_rescan() => event,
        lost => {
            tracing::warn!("events were lost, so everything will be read again: {lost:?}");
            cookie.mark_lost();
            // This also notifies the listeners.
            return files.invalidate_all();
        }
    };
    for path in &event.paths {
        match event.kind {
            EventKind::Modify(ModifyKind::Data(_)) if *path == cookie.path => cookie.mark_received(),
            _ if *path == cookie.path => {}
            EventKind::Create(CreateKind::File) | EventKind::Modify(ModifyKind::Name(RenameMode::To)) => {
                files.handle_created(path);
            }
            _ => drop(files.invalidate(path)),
        }
    }
}
