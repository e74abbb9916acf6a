//! Shares the `builders` limit between requests. Each running build holds one slot.
//!
//! A request with no slot always gets one. Otherwise the total stays within the largest limit of any active
//! request, and a free slot goes to the waiting request that holds the fewest. A suspended request's slots do
//! not count.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::job_table::Subscription;

/// The build slots of the whole daemon.
#[derive(Clone, Default)]
pub(crate) struct Builders(Arc<Mutex<SlotTable>>);

#[derive(Default)]
struct SlotTable {
    shares: BTreeMap<usize, Share>,
    next_share: usize,
    /// The share that holds each slot, by the number of the subscription that started its build. A slot may
    /// outlive its share.
    slots: BTreeMap<usize, usize>,
}

struct Share {
    limit: usize,
    is_waiting: bool,
    is_suspended: bool,
    wake: Box<dyn Fn() + Send>,
}

/// One request's handle for taking slots.
pub(crate) struct BuilderShare {
    builders: Builders,
    share: usize,
}

/// A running build's slot, which is freed on drop.
pub(super) struct BuilderSlot {
    builders: Builders,
    subscription: usize,
}

impl Builders {
    /// Adds a request. When `wake` is called, it must call [`BuilderShare::take`] or
    /// [`BuilderShare::stop_waiting`].
    pub fn join(&self, limit: usize, wake: impl Fn() + Send + 'static) -> BuilderShare {
        let mut table = self.0.lock();
        let share = table.next_share;
        table.next_share += 1;
        table
            .shares
            .insert(share, Share { limit, is_waiting: false, is_suspended: false, wake: Box::new(wake) });
        BuilderShare { builders: self.clone(), share }
    }
}

impl SlotTable {
    fn held(&self, share: usize) -> usize {
        self.slots.values().filter(|it| **it == share).count()
    }

    fn may_take_slot(&self, share: usize) -> bool {
        let held = self.held(share);
        let is_suspended = |share: &usize| self.shares.get(share).is_some_and(|it| it.is_suspended);
        let busy = self.slots.values().filter(|share| !is_suspended(share)).count();
        let all = self
            .shares
            .iter()
            .filter(|(_, it)| !it.is_suspended)
            .map(|(number, it)| (it, self.held(*number)));
        let capacity =
            all.clone().filter(|(it, held)| it.is_waiting || *held > 0).map(|(it, _)| it.limit).max();
        let fewest = all.filter(|(it, held)| it.is_waiting && *held < it.limit).map(|(_, held)| held).min();
        held == 0 || (Some(busy) < capacity && fewest == Some(held))
    }

    /// Sets the flag, and returns whether it changed.
    fn set_waiting(&mut self, share: usize, is_waiting: bool) -> bool {
        let share = self.shares.get_mut(&share);
        share.is_some_and(|it| std::mem::replace(&mut it.is_waiting, is_waiting) != is_waiting)
    }

    fn wake_waiting(&self, except: Option<usize>) {
        let waiting = self.shares.iter().filter(|(number, it)| it.is_waiting && Some(**number) != except);
        waiting.for_each(|(_, it)| (it.wake)());
    }
}

impl BuilderShare {
    /// Whether it holds as many slots as its own limit allows.
    pub fn is_full(&self) -> bool {
        let table = self.builders.0.lock();
        table.held(self.share) >= table.shares[&self.share].limit
    }

    /// Takes a slot if it is this share's turn. The share must not be full, and counts as waiting until
    /// [`Self::stop_waiting`].
    pub(super) fn take(&self, subscription: usize) -> Option<BuilderSlot> {
        let mut table = self.builders.0.lock();
        table.set_waiting(self.share, true);
        table.may_take_slot(self.share).then(|| {
            table.slots.insert(subscription, self.share);
            table.wake_waiting(Some(self.share));
            BuilderSlot { builders: self.builders.clone(), subscription }
        })
    }

    /// Takes over the slot of an adopted job, if it has one.
    pub fn take_over(&self, subscription: &Subscription) {
        self.builders.0.lock().slots.entry(subscription.number).and_modify(|share| *share = self.share);
    }

    /// Lets other requests use this one's slots while it is suspended.
    pub fn set_suspended(&self, is_suspended: bool) {
        let mut table = self.builders.0.lock();
        let share = table.shares.get_mut(&self.share);
        if share.is_some_and(|it| std::mem::replace(&mut it.is_suspended, is_suspended) != is_suspended) {
            table.wake_waiting(Some(self.share));
        }
    }

    /// Gives up the share's turn, because it has no build to start.
    pub fn stop_waiting(&self) {
        let mut table = self.builders.0.lock();
        if table.set_waiting(self.share, false) {
            table.wake_waiting(None);
        }
    }
}

impl Drop for BuilderShare {
    fn drop(&mut self) {
        let mut table = self.builders.0.lock();
        table.shares.remove(&self.share);
        table.wake_waiting(None);
    }
}

impl Drop for BuilderSlot {
    fn drop(&mut self) {
        let mut table = self.builders.0.lock();
        // The end of this build may make another ready, so its share keeps its turn.
        if let Some(share) = table.slots.remove(&self.subscription) {
            table.set_waiting(share, true);
        }
        table.wake_waiting(None);
    }
}
