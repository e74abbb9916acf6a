//! Keeps the cache within `quota` and `reserved-disk-space`.
//!
//! [`Limits`] says how much it may hold. Measuring a cache is slow, so [`QuotaState`] keeps the last
//! measurement, and adds what this daemon has stored since. When that estimate is over a limit, an
//! [`ExpiryPass`] measures and removes, down to the low watermark. What a running request has leased, and
//! what is pinned, is never removed.

mod limits;
mod pass;

pub use limits::Limits;
pub use pass::ExpiryReport;
pub(crate) use pass::{ExpiryMode, ExpiryPass, plan_expiry, state_bytes};

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Cache;

/// How long a measurement is trusted. What other processes add shows only in a new one.
const MEASUREMENT_MAX_AGE: Duration = Duration::from_secs(300);

/// The last measurement of the cache's size.
#[derive(Default)]
pub(crate) struct QuotaState {
    /// Held during an expiry pass, so that only one runs at a time.
    pass_lock: Mutex<()>,
    last: Mutex<Option<Measurement>>,
}

#[derive(Clone, Copy)]
struct Measurement {
    used: u64,
    /// The value of [`bstd_store::Store::bytes_added`] just before the measurement.
    added: u64,
    at: Instant,
}

impl Cache {
    /// Whether the cache is within its limits, as far as can be told without measuring it.
    pub fn is_estimated_within(&self, limits: &Limits) -> bool {
        let estimate = self.quota.last.lock().map(|last| last.used + (self.store.bytes_added() - last.added));
        !limits.is_below_reserved_space()
            && limits.quota.is_none_or(|quota| estimate.is_some_and(|used| used <= quota))
    }

    /// Whether the last measurement is too old. Only one caller gets `true`, and must then measure.
    pub fn measurement_is_due(&self) -> bool {
        let mut last = self.quota.last.lock();
        let old = last.as_mut().filter(|last| last.at.elapsed() > MEASUREMENT_MAX_AGE);
        old.map(|last| last.at = Instant::now()).is_some()
    }
}
