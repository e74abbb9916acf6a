//! Telling running work to stop.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::Reason;
use parking_lot::Mutex;

use crate::{Domain, Error, Result, Suspension};

/// A switch shared by its clones. Work polls it, or registers what to do when it is thrown.
#[derive(Clone, Default)]
pub struct Cancel {
    state: Arc<Mutex<State>>,
    /// Pauses the same work.
    pub suspension: Suspension,
}

#[derive(Default)]
struct State {
    cancelled: bool,
    next_id: u64,
    reactions: BTreeMap<u64, Box<dyn FnOnce() + Send>>,
}

/// Withdraws a reaction when dropped.
#[must_use]
pub struct Registration {
    cancel: Cancel,
    id: u64,
}

impl Cancel {
    /// How long a wait that cannot be interrupted goes between checks.
    pub const POLL: std::time::Duration = std::time::Duration::from_millis(50);

    /// A switch for a part of this work, which is cancelled apart from it but suspended with it.
    pub fn for_part(&self) -> Self {
        Self { state: Arc::default(), suspension: self.suspension.clone() }
    }

    pub fn cancel(&self) {
        let reactions = {
            let mut state = self.state.lock();
            state.cancelled = true;
            std::mem::take(&mut state.reactions)
        };
        reactions.into_values().for_each(|react| react());
    }

    pub fn is_cancelled(&self) -> bool {
        self.state.lock().cancelled
    }

    pub fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Self::error()) } else { Ok(()) }
    }

    pub fn error() -> Error {
        Error::new(Domain::Stream, "Cancelled").reason(Reason::Cancelled)
    }

    pub fn caused(error: &Error) -> bool {
        error.has_reason(Reason::Cancelled)
    }

    /// Runs `react` on cancellation, or at once if that has happened.
    pub fn on_cancel(&self, react: impl FnOnce() + Send + 'static) -> Registration {
        let mut state = self.state.lock();
        let id = state.next_id;
        state.next_id += 1;
        if state.cancelled {
            drop(state);
            react();
        } else {
            state.reactions.insert(id, Box::new(react));
        }
        Registration { cancel: self.clone(), id }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let reaction = self.cancel.state.lock().reactions.remove(&self.id);
        drop(reaction);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn reactions_run_unless_withdrawn() {
        let cancel = Cancel::default();
        let (sender, received) = mpsc::channel();
        let register = |name| {
            let sender = sender.clone();
            cancel.on_cancel(move || sender.send(name).unwrap())
        };
        let _before = register("before");
        drop(register("withdrawn"));
        cancel.cancel();
        let _after = register("after");
        assert_eq!(received.try_iter().collect::<Vec<_>>(), ["before", "after"]);
    }
}
