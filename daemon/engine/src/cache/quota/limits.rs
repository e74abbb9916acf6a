//! How much the cache may hold.

use bstd_base::{Bytes, Domain, Error, Reason, Result};
use bstd_graph::config::UserConfig;
use bstd_store::{DiskSpace, Store};

/// The configured quota and reserved space in bytes, with the disk's current size and free space.
#[derive(Clone, Copy)]
pub struct Limits {
    pub quota: Option<u64>,
    pub reserved: u64,
    pub disk: DiskSpace,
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

    /// Whether the disk has less free space than is reserved. False if it reports no size, as some do.
    pub(super) fn is_below_reserved_space(&self) -> bool {
        self.disk.size > 0 && self.disk.free < self.reserved
    }

    /// The most bytes that the cache may hold, given that it holds `used` now.
    pub fn capacity(&self, used: u64) -> u64 {
        let room = used.saturating_add(self.disk.free).saturating_sub(self.reserved);
        self.quota.into_iter().chain((self.disk.size > 0).then_some(room)).min().unwrap_or(u64::MAX)
    }

    /// The size that an expiry pass reduces the cache to.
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

    /// Adds a hint with the free and reserved space to a full-disk error.
    pub(crate) fn explain_full_disk(&self, error: Error) -> Error {
        let (free, reserved) = (Bytes(self.disk.free), Bytes(self.reserved));
        error.hint(format!(
            "The cache's disk has {free} free. Run 'bstc cache gc', or raise 'reserved-disk-space' (now \
             {reserved}) under 'cache' in buildstream.conf, so that expiry leaves a build more room."
        ))
    }
}
