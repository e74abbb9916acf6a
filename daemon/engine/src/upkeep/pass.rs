//! One expiry: first what can be made again without a build, then the least recently used.

use std::mem;
use std::time::Instant;

use bstd_base::Result;
use bstd_graph::config::UserConfig;
use bstd_store::{ArtifactName, Expiry, Holder, Share, Store, disk_usage};

use super::{Limits, Measurement, records};
use crate::cache::Cache;
use crate::commands::catalog::pins;
use crate::incremental::Slot;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Depth {
    /// Expire if the cache is over its limits, unless another pass has seen to that.
    Need,
    /// Expire if a new measurement finds the cache over its limits.
    Measure,
    /// Remove all staged files and unnamed blobs, and go down to the low watermark.
    Thorough,
}

/// In bytes.
#[derive(Debug, Default)]
pub struct Freed {
    pub unnamed: u64,
    pub incremental: u64,
    pub named: u64,
    pub artifacts: Vec<ArtifactName>,
    /// What the cache holds afterwards.
    pub left: u64,
}

pub(crate) struct Pass<'a> {
    pub cache: &'a Cache,
    pub config: &'a UserConfig,
    pub dry_run: bool,
    /// Called as soon as the cache is within its limits, perhaps more than once.
    pub has_room: &'a dyn Fn(),
}

struct Progress {
    freed: Freed,
    capacity: u64,
    goal: u64,
    added: u64,
}

pub(crate) fn state_bytes(store: &Store) -> Result<u64> {
    Ok(Slot::all(store)?.iter().map(|slot| disk_usage(&slot.folder)).sum())
}

impl Pass<'_> {
    pub fn run(&self, depth: Depth) -> Result<Freed> {
        let (cache, store) = (self.cache, &self.cache.store);
        let _turn = cache.upkeep.turn.lock();
        if !self.dry_run {
            store.sweep_once();
            store.sweep();
        }
        let limits = Limits::new(store, self.config)?;
        if depth == Depth::Need && cache.seems_to_fit(&limits) {
            return Ok(Freed::default());
        }
        let added = store.bytes_added();
        let used = store.blob_bytes()? + state_bytes(store)?;
        let freed = Freed { left: used, ..Freed::default() };
        let mut progress =
            Progress { freed, capacity: limits.capacity(used), goal: limits.low_mark(used), added };
        self.account(&mut progress, 0);
        if depth != Depth::Thorough && used <= progress.capacity {
            return Ok(progress.freed);
        }

        let mut expiry = store.plan_expiry(|name| pins::is_pinned(store, name))?;
        let too_full = limits.too_full(used, expiry.leased_bytes, expiry.pinned_bytes);
        if depth != Depth::Thorough && expiry.leased_bytes + expiry.pinned_bytes > progress.capacity {
            return Err(too_full);
        }
        for share in mem::take(&mut expiry.unnamed) {
            if depth == Depth::Thorough || progress.is_over() {
                progress.freed.unnamed += self.remove(&mut expiry, &share, &mut progress)?;
            }
        }
        self.drop_state(&mut progress)?;
        self.expire_named(&mut expiry, &mut progress)?;
        if !self.dry_run {
            records::sweep(store)?;
        }
        if depth != Depth::Thorough && progress.freed.left > progress.capacity {
            return Err(too_full);
        }
        Ok(progress.freed)
    }

    fn drop_state(&self, progress: &mut Progress) -> Result<()> {
        let mut slots = Slot::all(&self.cache.store)?;
        slots.sort_by_cached_key(Slot::last_use);
        for slot in slots {
            if let Some(held) = progress.is_over().then(|| slot.try_hold()).transpose()?.flatten() {
                let bytes = disk_usage(&slot.folder);
                if !self.dry_run {
                    held.remove()?;
                }
                progress.freed.incremental += self.account(progress, bytes);
            }
        }
        Ok(())
    }

    fn expire_named(&self, expiry: &mut Expiry, progress: &mut Progress) -> Result<()> {
        let mut expired = Vec::new();
        for share in mem::take(&mut expiry.named) {
            if progress.is_over() {
                progress.freed.named += self.remove(expiry, &share, progress)?;
                expired.push(share);
            }
        }
        // A storage service still has the blobs of these refs.
        let keeps_refs = self.dry_run || self.config.storage_service.is_some();
        for share in expired {
            let is_gone = keeps_refs || expiry.remove_ref(&share)?;
            if let Some(Holder::Artifact(_, name)) = share.holder().filter(|_| is_gone) {
                progress.freed.artifacts.push(name.clone());
            }
        }
        Ok(())
    }

    fn remove(&self, expiry: &mut Expiry, share: &Share, progress: &mut Progress) -> Result<u64> {
        let bytes = if self.dry_run { share.bytes() } else { expiry.remove_blobs(share)? };
        Ok(self.account(progress, bytes))
    }

    /// Takes note of `bytes` having gone, and returns them.
    fn account(&self, progress: &mut Progress, bytes: u64) -> u64 {
        let used = progress.freed.left.saturating_sub(bytes);
        progress.freed.left = used;
        if !self.dry_run {
            *self.cache.upkeep.last.lock() =
                Some(Measurement { used, added: progress.added, at: Instant::now() });
        }
        if used <= progress.capacity {
            (self.has_room)();
        }
        bytes
    }
}

impl Progress {
    fn is_over(&self) -> bool {
        self.freed.left > self.goal
    }
}
