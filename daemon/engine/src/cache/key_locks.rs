//! A lock for each key, so that only work on the same thing has to take turns.
//!
//! The holder of a lock is not suspended while a job that is running waits for it.

use bstd_base::{Cancel, KeepRunning, Result, Suspension};
use parking_lot::{Condvar, Mutex};

pub(crate) struct KeyLocks<K> {
    /// The keys that are held, each with its holder's suspension.
    locked: Mutex<Vec<(K, Suspension)>>,
    released: Condvar,
}

pub(crate) struct KeyLock<'a, K: PartialEq> {
    locks: &'a KeyLocks<K>,
    key: K,
}

impl<K: PartialEq + Clone> KeyLocks<K> {
    pub const fn new() -> Self {
        Self { locked: Mutex::new(Vec::new()), released: Condvar::new() }
    }

    /// Waits until nobody else holds the key.
    pub fn lock(&self, key: K, cancel: &Cancel) -> Result<KeyLock<'_, K>> {
        let mut locked = self.locked.lock();
        let mut _holder_running = None;
        while let Some((_, holder)) = locked.iter().find(|(held, _)| *held == key) {
            cancel.check()?;
            _holder_running = keep_running_for(cancel, holder);
            self.released.wait_for(&mut locked, Cancel::POLL);
        }
        locked.push((key.clone(), cancel.suspension.clone()));
        Ok(KeyLock { locks: self, key })
    }

    /// Keeps the key's holder running, for a `waiter` that waits for it by other means.
    pub fn keep_holder_running(&self, key: K, waiter: &Cancel) -> Option<KeepRunning> {
        keep_running_for(waiter, &self.locked.lock().iter().find(|(held, _)| *held == key)?.1)
    }
}

fn keep_running_for(waiter: &Cancel, holder: &Suspension) -> Option<KeepRunning> {
    (!waiter.suspension.is_suspended()).then(|| holder.keep_running())
}

impl<K: PartialEq> Drop for KeyLock<'_, K> {
    fn drop(&mut self) {
        self.locks.locked.lock().retain(|(key, _)| *key != self.key);
        self.locks.released.notify_all();
    }
}
