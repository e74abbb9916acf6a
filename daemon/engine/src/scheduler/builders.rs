//! Sharing `builders` between requests. Each running build holds one slot.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::running::Subscription;

#[derive(Clone, Default)]
pub(crate) struct Builders(Arc<Mutex<SlotTable>>);

#[derive(Default)]
struct SlotTable {
    holders: BTreeMap<usize, Holder>,
    next_holder: usize,
    /// The account of each slot, by the ticket that started its build. A slot may outlive its account.
    slots: BTreeMap<usize, usize>,
}

struct Holder {
    limit: usize,
    is_waiting: bool,
    wake: Box<dyn Fn() + Send>,
}

/// One request's part in the sharing.
pub(crate) struct BuilderShare {
    builders: Builders,
    holder: usize,
}

pub(super) struct BuilderSlot {
    builders: Builders,
    subscription: usize,
}

impl Builders {
    /// `wake` is called when it is worth asking again. It must lead to that, or to [`BuilderShare::stop_waiting`].
    pub fn join(&self, limit: usize, wake: impl Fn() + Send + 'static) -> BuilderShare {
        let mut table = self.0.lock();
        let holder = table.next_holder;
        table.next_holder += 1;
        table.holders.insert(holder, Holder { limit, is_waiting: false, wake: Box::new(wake) });
        BuilderShare { builders: self.clone(), holder }
    }
}

impl SlotTable {
    fn held(&self, holder: usize) -> usize {
        self.slots.values().filter(|it| **it == holder).count()
    }

    fn is_turn_of(&self, holder: usize) -> bool {
        let held = self.held(holder);
        let all = self.holders.iter().map(|(number, it)| (it, self.held(*number)));
        let capacity =
            all.clone().filter(|(it, held)| it.is_waiting || *held > 0).map(|(it, _)| it.limit).max();
        let fewest = all.filter(|(it, held)| it.is_waiting && *held < it.limit).map(|(_, held)| held).min();
        held == 0 || (Some(self.slots.len()) < capacity && fewest == Some(held))
    }

    /// Returns whether that is a change.
    fn set_waiting(&mut self, holder: usize, is_waiting: bool) -> bool {
        let holder = self.holders.get_mut(&holder);
        holder.is_some_and(|it| std::mem::replace(&mut it.is_waiting, is_waiting) != is_waiting)
    }

    fn wake_waiting(&self, except: Option<usize>) {
        let waiting = self.holders.iter().filter(|(number, it)| it.is_waiting && Some(**number) != except);
        waiting.for_each(|(_, it)| (it.wake)());
    }
}

impl BuilderShare {
    /// Whether it holds as many slots as its own limit allows.
    pub fn is_full(&self) -> bool {
        let table = self.builders.0.lock();
        table.held(self.holder) >= table.holders[&self.holder].limit
    }

    /// For a claim that is not full. It counts as waiting from now until it rests.
    pub(super) fn take(&self, subscription: usize) -> Option<BuilderSlot> {
        let mut table = self.builders.0.lock();
        table.set_waiting(self.holder, true);
        table.is_turn_of(self.holder).then(|| {
            table.slots.insert(subscription, self.holder);
            table.wake_waiting(Some(self.holder));
            BuilderSlot { builders: self.builders.clone(), subscription }
        })
    }

    /// Becomes the holder of the ticket's slot, if it has one.
    pub fn take_over(&self, subscription: &Subscription) {
        self.builders.0.lock().slots.entry(subscription.number).and_modify(|holder| *holder = self.holder);
    }

    /// It has nothing to start for now.
    pub fn stop_waiting(&self) {
        let mut table = self.builders.0.lock();
        if table.set_waiting(self.holder, false) {
            table.wake_waiting(None);
        }
    }
}

impl Drop for BuilderShare {
    fn drop(&mut self) {
        let mut table = self.builders.0.lock();
        table.holders.remove(&self.holder);
        table.wake_waiting(None);
    }
}

impl Drop for BuilderSlot {
    fn drop(&mut self) {
        let mut table = self.builders.0.lock();
        // The end of this build may make another ready, so its holder keeps a place in the line.
        if let Some(holder) = table.slots.remove(&self.subscription) {
            table.set_waiting(holder, true);
        }
        table.wake_waiting(None);
    }
}
