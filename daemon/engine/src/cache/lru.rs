//! A small map that evicts its least recently used value. A value that is still in use is never evicted.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub(crate) struct LruMap<K, V> {
    limit: usize,
    /// The entries, with the most recently used last.
    entries: Mutex<Vec<Entry<K, V>>>,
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
        Self { limit, entries: Mutex::default() }
    }

    pub fn get_or_try_insert<E>(&self, key: &K, make: impl FnOnce() -> Result<V, E>) -> Result<Arc<V>, E> {
        let mut entries = self.entries.lock();
        let value = match entries.iter().position(|entry| entry.key == *key) {
            Some(position) => entries.remove(position).value,
            None => Arc::new(make()?),
        };
        entries.push(Entry { key: key.clone(), value: value.clone(), used: Instant::now() });
        let idle = entries.iter().position(Entry::is_idle);
        let dropped = idle.filter(|_| entries.len() > self.limit).map(|position| entries.remove(position));
        drop(entries);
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
