//! A small map that evicts its least recently used value. A value that is still in use is never evicted.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bstd_base::{Cancel, Result};
use parking_lot::Mutex;

use super::key_locks::KeyLocks;

pub(crate) struct LruMap<K, V> {
    limit: usize,
    /// The entries, with the most recently used last.
    entries: Mutex<Vec<Entry<K, V>>>,
    /// Held while a value is looked for and made. Making one may read a slow disk, so other keys do not wait.
    making: KeyLocks<K>,
}

struct Entry<K, V> {
    key: K,
    value: Arc<V>,
    used: Instant,
}

impl<K, V> Entry<K, V> {
    fn is_idle(&self) -> bool {
        Arc::strong_count(&self.value) == 1
    }
}

impl<K: PartialEq + Clone, V> LruMap<K, V> {
    pub fn new(limit: usize) -> Self {
        Self { limit, entries: Mutex::default(), making: KeyLocks::new() }
    }

    pub fn get_or_try_insert(&self, key: &K, make: impl FnOnce() -> Result<V>) -> Result<Arc<V>> {
        let making = self.making.lock(key.clone(), &Cancel::default())?;
        let known =
            self.entries.lock().iter().find(|entry| entry.key == *key).map(|entry| entry.value.clone());
        let value = known.map_or_else(|| make().map(Arc::new), Ok)?;
        let mut entries = self.entries.lock();
        entries.retain(|entry| entry.key != *key);
        entries.push(Entry { key: key.clone(), value: value.clone(), used: Instant::now() });
        let idle = entries.iter().position(Entry::is_idle);
        let dropped = idle.filter(|_| entries.len() > self.limit).map(|position| entries.remove(position));
        drop((entries, making));
        drop(dropped);
        Ok(value)
    }

    /// Drops the values that have not been used for `age`. Returns whether there were any.
    pub fn drop_unused_for(&self, age: Duration) -> bool {
        let is_old = |entry: &mut Entry<K, V>| entry.is_idle() && entry.used.elapsed() >= age;
        let dropped: Vec<_> = self.entries.lock().extract_if(.., is_old).collect();
        !dropped.is_empty()
    }

    pub fn keys(&self) -> Vec<K> {
        self.entries.lock().iter().map(|entry| entry.key.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_keys_are_served_while_a_value_is_made() {
        let map = LruMap::new(2);
        let outer = map.get_or_try_insert(&"slow", || Ok(*map.get_or_try_insert(&"quick", || Ok(1))? + 1));
        assert_eq!(*outer.unwrap(), 2);
        assert_eq!(map.keys(), ["quick", "slow"]);
    }
}
