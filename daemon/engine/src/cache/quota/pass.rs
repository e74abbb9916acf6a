//! One expiry: first what can be made again without a build, then the least recently used.

use std::mem;
use std::time::Instant;

use bstd_base::Result;
use bstd_graph::config::UserConfig;
use bstd_store::{ArtifactName, Expiry, ExpiryGroup, RefTarget, Store, disk_usage};

use super::Measurement;
use super::limits::Limits;
use crate::cache::state_folders::StateFolder;
use crate::cache::{Cache, pins, records};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ExpiryMode {
    /// Expire if the cache is over its limits, unless another pass has seen to that.
    IfOverLimit,
    /// Expire if a new measurement finds the cache over its limits.
    AfterMeasuring,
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

pub(crate) struct ExpiryPass<'a> {
    pub cache: &'a Cache,
    pub config: &'a UserConfig,
    pub dry_run: bool,
    /// Called as soon as the cache is within its limits, perhaps more than once.
    pub has_room: &'a dyn Fn(),
}

struct PassState {
    freed: Freed,
    capacity: u64,
    goal: u64,
    added: u64,
}

pub(crate) fn state_bytes(store: &Store) -> Result<u64> {
    Ok(StateFolder::all(store)?.iter().map(|state| disk_usage(&state.folder)).sum())
}

impl ExpiryPass<'_> {
    pub fn run(&self, mode: ExpiryMode) -> Result<Freed> {
        let (cache, store) = (self.cache, &self.cache.store);
        let _expiring = cache.quota.expiring.lock();
        if !self.dry_run {
            store.sweep_once();
            store.sweep();
        }
        let limits = Limits::new(store, self.config)?;
        if mode == ExpiryMode::IfOverLimit && cache.seems_to_fit(&limits) {
            return Ok(Freed::default());
        }
        let added = store.bytes_added();
        let used = store.blob_bytes()? + state_bytes(store)?;
        let freed = Freed { left: used, ..Freed::default() };
        let mut progress = PassState {
            freed,
            capacity: limits.capacity(used),
            goal: limits.low_watermark_bytes(used),
            added,
        };
        self.account(&mut progress, 0);
        if mode != ExpiryMode::Thorough && used <= progress.capacity {
            return Ok(progress.freed);
        }

        let mut expiry = store.plan_expiry(|name| pins::is_pinned(store, name))?;
        let too_full = limits.too_full(used, expiry.leased_bytes, expiry.pinned_bytes);
        if mode != ExpiryMode::Thorough && expiry.leased_bytes + expiry.pinned_bytes > progress.capacity {
            return Err(too_full);
        }
        for group in mem::take(&mut expiry.unnamed) {
            if mode == ExpiryMode::Thorough || progress.is_over() {
                progress.freed.unnamed += self.remove(&mut expiry, &group, &mut progress)?;
            }
        }
        self.drop_state(&mut progress)?;
        self.expire_named(&mut expiry, &mut progress)?;
        if !self.dry_run {
            records::sweep(store)?;
        }
        if mode != ExpiryMode::Thorough && progress.freed.left > progress.capacity {
            return Err(too_full);
        }
        Ok(progress.freed)
    }

    fn drop_state(&self, progress: &mut PassState) -> Result<()> {
        let mut states = StateFolder::all(&self.cache.store)?;
        states.sort_by_cached_key(StateFolder::last_use);
        for state in states {
            if let Some(locked) = progress.is_over().then(|| state.try_lock()).transpose()?.flatten() {
                let bytes = disk_usage(&state.folder);
                if !self.dry_run {
                    locked.remove()?;
                }
                progress.freed.incremental += self.account(progress, bytes);
            }
        }
        Ok(())
    }

    fn expire_named(&self, expiry: &mut Expiry, progress: &mut PassState) -> Result<()> {
        let mut expired = Vec::new();
        for group in mem::take(&mut expiry.named) {
            if progress.is_over() {
                progress.freed.named += self.remove(expiry, &group, progress)?;
                expired.push(group);
            }
        }
        // A storage service still has the blobs of these refs.
        let keeps_refs = self.dry_run || self.config.storage_service.is_some();
        for group in expired {
            let is_gone = keeps_refs || expiry.remove_ref(&group)?;
            if let Some(RefTarget::Artifact(_, name)) = group.target().filter(|_| is_gone) {
                progress.freed.artifacts.push(name.clone());
            }
        }
        Ok(())
    }

    fn remove(&self, expiry: &mut Expiry, group: &ExpiryGroup, progress: &mut PassState) -> Result<u64> {
        let bytes = if self.dry_run { group.bytes() } else { expiry.remove_blobs(group)? };
        Ok(self.account(progress, bytes))
    }

    /// Takes note of `bytes` having gone, and returns them.
    fn account(&self, progress: &mut PassState, bytes: u64) -> u64 {
        let used = progress.freed.left.saturating_sub(bytes);
        progress.freed.left = used;
        if !self.dry_run {
            *self.cache.quota.last.lock() =
                Some(Measurement { used, added: progress.added, at: Instant::now() });
        }
        if used <= progress.capacity {
            (self.has_room)();
        }
        bytes
    }
}

impl PassState {
    fn is_over(&self) -> bool {
        self.freed.left > self.goal
    }
}
