//! A lock for each key, so that two jobs do not work out the same result at once.

use bstd_base::{Cancel, Key, Result};
use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(crate) struct KeyLocks {
    locked: Mutex<Vec<Key>>,
    released: Condvar,
}

pub(crate) struct KeyLock<'a> {
    locks: &'a KeyLocks,
    key: Key,
}

impl KeyLocks {
    /// Waits until nobody else holds the key.
    pub fn lock(&self, key: Key, cancel: &Cancel) -> Result<KeyLock<'_>> {
        let mut locked = self.locked.lock();
        while locked.contains(&key) {
            cancel.check()?;
            self.released.wait_for(&mut locked, Cancel::POLL);
        }
        locked.push(key);
        Ok(KeyLock { locks: self, key })
    }
}

impl Drop for KeyLock<'_> {
    fn drop(&mut self) {
        self.locks.locked.lock().retain(|key| *key != self.key);
        self.locks.released.notify_all();
    }
}
