//! How much the cache may hold.

use bstd_base::{Bytes, Domain, Error, Reason, Result};
use bstd_graph::config::UserConfig;
use bstd_store::{Disk, Store};

#[derive(Clone, Copy)]
pub struct Limits {
    pub quota: Option<u64>,
    pub reserved: u64,
    pub disk: Disk,
    low_watermark: f64,
}

impl Limits {
    pub(crate) fn new(store: &Store, config: &UserConfig) -> Result<Self> {
        let disk = store.disk()?;
        Ok(Self {
            // As for BuildStream, a quota of zero is none.
            quota: config.quota.map(|size| size.on_disk_of(disk.size)).filter(|bytes| *bytes > 0),
            reserved: config.reserved_space.on_disk_of(disk.size),
            low_watermark: config.low_watermark,
            disk,
        })
    }

    /// Some file systems report no size at all.
    pub(super) fn is_disk_short(&self) -> bool {
        self.disk.size > 0 && self.disk.free < self.reserved
    }

    /// The most that a cache may hold which holds `used` now.
    pub fn capacity(&self, used: u64) -> u64 {
        let room = used.saturating_add(self.disk.free).saturating_sub(self.reserved);
        self.quota.into_iter().chain((self.disk.size > 0).then_some(room)).min().unwrap_or(u64::MAX)
    }

    /// What an expiry leaves.
    pub(super) fn low_watermark_bytes(&self, used: u64) -> u64 {
        (self.capacity(used) as f64 * self.low_watermark) as u64
    }

    pub(super) fn too_full(&self, used: u64, leased: u64, pinned: u64) -> Error {
        let (capacity, needed) = (self.capacity(used), leased + pinned);
        let mut hint = match self.quota {
            Some(quota) if quota == capacity => format!("Raise 'quota' (now {})", Bytes(quota)),
            _ => format!("Free some space, or lower 'reserved-disk-space' (now {})", Bytes(self.reserved)),
        };
        hint += " under 'cache' in buildstream.conf";
        hint += if pinned > 0 { ", or unpin artifacts." } else { "." };
        let message =
            format!("Cache too full: {} are needed, and it may hold {}", Bytes(needed), Bytes(capacity));
        Error::new(Domain::Cas, message).reason(Reason::CacheTooFull).hint(hint).detail(format!(
            "Running commands need {leased} bytes and pins keep {pinned}, which is {} more than there is \
             room for. The disk has {} bytes free.",
            needed.saturating_sub(capacity),
            self.disk.free
        ))
    }

    /// Adds the figures to an error that says that the disk itself ran full.
    pub(crate) fn explain_full_disk(&self, error: Error) -> Error {
        let (free, reserved) = (Bytes(self.disk.free), Bytes(self.reserved));
        error.hint(format!(
            "The cache's disk has {free} free. Run 'bstc cache gc', or raise 'reserved-disk-space' (now \
             {reserved}) under 'cache' in buildstream.conf, so that expiry leaves a build more room."
        ))
    }
}
