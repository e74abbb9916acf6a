//! Keeps the cache within `quota` and `reserved-disk-space`.
//!
//! [`Limits`] says how much it may hold. Measuring a cache is slow, so [`QuotaState`] keeps the last measurement, and adds
//! what this daemon has stored since. When that estimate is over a limit, an [`ExpiryPass`] measures and removes, down to
//! the low watermark. What a running request has leased, and what is pinned, is never removed.

mod limits;
mod pass;

pub use limits::Limits;
pub use pass::Freed;
pub(crate) use pass::{ExpiryMode, ExpiryPass, state_bytes};

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Cache;

/// What other processes add shows only when the cache is measured again.
const MEASUREMENT_LIFE: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(crate) struct QuotaState {
    /// Held for the whole of a pass.
    expiring: Mutex<()>,
    last: Mutex<Option<Measurement>>,
}

#[derive(Clone, Copy)]
struct Measurement {
    used: u64,
    /// What [`bstd_store::Store::bytes_added`] said before it.
    added: u64,
    at: Instant,
}

impl Cache {
    /// Whether the cache is within its limits, as far as can be told without measuring it.
    pub fn seems_to_fit(&self, limits: &Limits) -> bool {
        let estimate = self.quota.last.lock().map(|last| last.used + (self.store.bytes_added() - last.added));
        !limits.is_disk_short() && limits.quota.is_none_or(|quota| estimate.is_some_and(|used| used <= quota))
    }

    /// True for one caller, who is then to measure.
    pub fn measurement_is_due(&self) -> bool {
        let mut last = self.quota.last.lock();
        let old = last.as_mut().filter(|last| last.at.elapsed() > MEASUREMENT_LIFE);
        old.map(|last| last.at = Instant::now()).is_some()
    }
}
