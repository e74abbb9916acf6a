//! Telling running work to pause, and to go on.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;

/// A switch shared by its clones, which can be turned on and off. Work that can pause registers a callback.
#[derive(Clone, Default)]
pub struct Suspension(Arc<Shared>);

#[derive(Default)]
struct Shared {
    /// Changed under the lock of `state`, and read without it.
    is_suspended: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    is_requested: bool,
    keep_running_count: usize,
    next_id: u64,
    callbacks: BTreeMap<u64, Box<dyn Fn(bool) + Send>>,
}

/// Withdraws a callback when dropped. If the work is suspended, the callback is first told to resume.
#[must_use]
pub struct SuspensionCallback {
    suspension: Suspension,
    id: u64,
}

/// Keeps work from being suspended until it is dropped.
#[must_use]
pub struct KeepRunning(Suspension);

impl Suspension {
    pub fn set(&self, is_requested: bool) {
        self.update(|state| state.is_requested = is_requested);
    }

    pub fn is_suspended(&self) -> bool {
        self.0.is_suspended.load(SeqCst)
    }

    /// Overrides the switch, for work that something which is not suspended may be waiting for.
    pub fn keep_running(&self) -> KeepRunning {
        self.update(|state| state.keep_running_count += 1);
        KeepRunning(self.clone())
    }

    /// Calls `callback` with the new state at each change, and at once if the work is suspended. It runs under
    /// the switch's lock, so it must not block, and may use the switch only to read it.
    pub fn on_change(&self, callback: impl Fn(bool) + Send + 'static) -> SuspensionCallback {
        let mut state = self.0.state.lock();
        if self.is_suspended() {
            callback(true);
        }
        let id = state.next_id;
        state.next_id += 1;
        state.callbacks.insert(id, Box::new(callback));
        SuspensionCallback { suspension: self.clone(), id }
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.0.state.lock();
        change(&mut state);
        let is_suspended = state.is_requested && state.keep_running_count == 0;
        if self.0.is_suspended.swap(is_suspended, SeqCst) != is_suspended {
            state.callbacks.values().for_each(|callback| callback(is_suspended));
        }
    }
}

impl Drop for SuspensionCallback {
    fn drop(&mut self) {
        let mut state = self.suspension.0.state.lock();
        let callback = state.callbacks.remove(&self.id);
        if let Some(callback) = callback.as_ref().filter(|_| self.suspension.is_suspended()) {
            callback(false);
        }
        drop(state);
    }
}

impl Drop for KeepRunning {
    fn drop(&mut self) {
        self.0.update(|state| state.keep_running_count -= 1);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn a_callback_sees_each_change_and_is_never_left_suspended() {
        let suspension = Suspension::default();
        let (sender, received) = mpsc::channel();
        suspension.set(true);
        let callback = suspension.on_change(move |it| sender.send(it).unwrap());
        suspension.set(true);
        drop(suspension.keep_running());
        drop(callback);
        assert_eq!(received.try_iter().collect::<Vec<_>>(), [true, false, true, false]);
    }
}
