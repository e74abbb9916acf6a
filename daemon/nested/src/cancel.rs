//! Ending an action from another thread, even before it has started.

use std::sync::Arc;

use parking_lot::Mutex;

/// A cancellation flag that clones share, with one callback.
#[derive(Clone, Default)]
pub(crate) struct ActionCancel(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    cancelled: bool,
    callback: Option<Box<dyn FnOnce() + Send>>,
}

/// Cancels the action when dropped.
#[derive(Default)]
pub(crate) struct CancelOnDrop(pub ActionCancel);

impl ActionCancel {
    pub fn cancel(&self) {
        let mut state = self.0.lock();
        state.cancelled = true;
        state.callback.take().into_iter().for_each(|callback| callback());
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.lock().cancelled
    }

    /// Sets the callback, in place of any earlier one. It runs at once if the action is already cancelled.
    pub fn on_cancel(&self, callback: impl FnOnce() + Send + 'static) {
        let mut state = self.0.lock();
        if state.cancelled { callback() } else { state.callback = Some(Box::new(callback)) }
    }
}

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
