//! Sleeping until something changes, and then until it has stopped changing.

use std::path::Path;
use std::time::{Duration, Instant};

use bstd_files::{Files, Listener};
use parking_lot::{Condvar, Mutex};

use crate::event::ChangedPaths;
use crate::scheduler::CacheListener;

/// The quiet time to wait for after a short change, such as the writes and renames of one save.
const SAVE_DEBOUNCE: Duration = Duration::from_millis(10);
/// The quiet time to wait for after a longer run of changes, such as a branch switch.
const BURST_DEBOUNCE: Duration = Duration::from_millis(50);
const MAX_DELAY: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const MAX_REPORTED_PATHS: usize = 32;

/// Collects file and cache changes, and wakes the watch once they pause.
#[derive(Default)]
pub(crate) struct ChangeDebouncer {
    state: Mutex<PendingChanges>,
    triggered: Condvar,
}

#[derive(Default)]
struct PendingChanges {
    /// The times of the first and last change since the last reset.
    triggered_at: Option<(Instant, Instant)>,
    changed: ChangedPaths,
}

impl ChangeDebouncer {
    pub fn trigger(&self) {
        self.trigger_with(&mut self.state.lock());
    }

    fn trigger_with(&self, state: &mut PendingChanges) {
        let now = Instant::now();
        state.triggered_at = Some((state.triggered_at.map_or(now, |(first, _)| first), now));
        self.triggered.notify_all();
    }

    /// Blocks until changes have come and then paused. It polls only if some paths have no inotify watch.
    pub(super) fn wait(&self, files: &Files) {
        loop {
            let polls = files.polled_count() > 0;
            let mut state = self.state.lock();
            match state.triggered_at {
                Some((first, last)) => {
                    let quiet = if last - first < SAVE_DEBOUNCE { SAVE_DEBOUNCE } else { BURST_DEBOUNCE };
                    let due = (last + quiet).min(first + MAX_DELAY);
                    if Instant::now() >= due {
                        return;
                    }
                    self.triggered.wait_until(&mut state, due);
                }
                None if polls => {
                    self.triggered.wait_for(&mut state, POLL_INTERVAL);
                    drop(state);
                    files.sync();
                }
                None => self.triggered.wait(&mut state),
            }
        }
    }

    /// Returns the changed paths, and starts collecting again.
    pub(super) fn reset(&self) -> ChangedPaths {
        std::mem::take(&mut *self.state.lock()).changed
    }
}

impl Listener for ChangeDebouncer {
    fn changed(&self, path: &Path, was_read: bool) {
        // Polling reports a folder's listing under a name that no file has.
        let path = path.parent().filter(|_| path.ends_with("\0")).unwrap_or(path);
        let mut state = self.state.lock();
        let ChangedPaths { paths, truncated } = &mut state.changed;
        if was_read && !paths.iter().any(|known| known == path) {
            *truncated = paths.len() == MAX_REPORTED_PATHS;
            paths.extend((!*truncated).then(|| path.to_owned()));
        }
        // Changes near an earlier one extend the burst, even to paths that the daemon has dropped and not
        // read again.
        if was_read || paths.iter().filter_map(|known| known.parent()).any(|near| path.starts_with(near)) {
            self.trigger_with(&mut state);
        }
    }
}

impl CacheListener for ChangeDebouncer {
    fn cache_changed(&self) {
        self.trigger();
    }
}
