//! Notifying subscribers of changes.

use std::path::Path;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

/// A subscriber to changes on disk. It must not block.
pub trait Listener: Send + Sync {
    /// `was_read` is false if nothing has looked there since it last changed.
    fn changed(&self, path: &Path, was_read: bool);
}

/// A list of weakly held subscribers. Each is removed once it has been dropped.
pub struct Listeners<T: ?Sized>(Mutex<Vec<Weak<T>>>);

impl<T: ?Sized> Default for Listeners<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: ?Sized> Listeners<T> {
    pub fn add(&self, listener: &Arc<T>) {
        self.0.lock().push(Arc::downgrade(listener));
    }

    pub fn notify(&self, tell: impl Fn(&T)) {
        self.0.lock().retain(|listener| listener.upgrade().inspect(|listener| tell(listener)).is_some());
    }
}
