//! Limits the data that the calls to one server carry at once.
//!
//! A distant server needs many calls at once, above all behind nginx, which lets each send 64 kB a round trip.
//! Each holds its data in memory, though, and loses it when the connection breaks. So the limit is in bytes,
//! and is halved by each break until calls succeed again.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::sync::{Semaphore, SemaphorePermit};

const MAX_BYTES: u64 = 12 << 20;
const MIN_BYTES: u64 = 1 << 20;
/// What the smallest call counts as. It keeps their number below the 100 that servers commonly allow.
const MIN_CALL_BYTES: u64 = 128 << 10;
/// The limit grows by one byte for this many that arrive.
const GROWTH_DIVISOR: u64 = 16;

pub(crate) struct InFlight {
    permits: Semaphore,
    limit: AtomicU64,
    delivered: AtomicU64,
}

impl InFlight {
    pub(crate) fn new() -> Self {
        Self { permits: Semaphore::new(MAX_BYTES as usize), limit: MAX_BYTES.into(), delivered: 0.into() }
    }

    /// Waits for room for a call that holds so many bytes. A call that holds none does not wait.
    pub(crate) async fn reserve(&self, bytes: u64) -> Option<SemaphorePermit<'_>> {
        if bytes == 0 {
            return None;
        }
        let share = bytes.clamp(MIN_CALL_BYTES, MAX_BYTES) * MAX_BYTES / self.limit.load(Relaxed);
        self.permits.acquire_many(share.min(MAX_BYTES) as u32).await.ok()
    }

    /// Counts bytes that will not have to be sent again.
    pub(crate) fn add_delivered(&self, bytes: u64) {
        self.delivered.fetch_add(bytes, Relaxed);
        self.change_limit(|limit| limit + bytes / GROWTH_DIVISOR);
    }

    pub(crate) fn delivered(&self) -> u64 {
        self.delivered.load(Relaxed)
    }

    pub(crate) fn halve(&self) {
        self.change_limit(|limit| limit / 2);
    }

    fn change_limit(&self, change: impl Fn(u64) -> u64) {
        let _ = self
            .limit
            .fetch_update(Relaxed, Relaxed, |limit| Some(change(limit).clamp(MIN_BYTES, MAX_BYTES)));
    }
}
