//! A lock for each key, so that only work on the same thing has to take turns.

use bstd_base::{Cancel, Result};
use parking_lot::{Condvar, Mutex};

pub(crate) struct KeyLocks<K> {
    locked: Mutex<Vec<K>>,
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
        while locked.contains(&key) {
            cancel.check()?;
            self.released.wait_for(&mut locked, Cancel::POLL);
        }
        locked.push(key.clone());
        Ok(KeyLock { locks: self, key })
    }
}

impl<K: PartialEq> Drop for KeyLock<'_, K> {
    fn drop(&mut self) {
        self.locks.locked.lock().retain(|key| *key != self.key);
        self.locks.released.notify_all();
    }
}
