//! One expiry pass. It removes blobs that no ref needs, then incremental state, then the least recently used
//! refs, each with its traces.

use std::collections::HashMap;
use std::mem;
use std::time::Instant;

use bstd_base::{Cancel, Result};
use bstd_graph::config::UserConfig;
use bstd_store::{ArtifactName, ExpiryGroup, ExpiryPlan, RefTarget, Store, disk_usage};

use super::Measurement;
use super::limits::Limits;
use crate::cache::state_folders::StateFolder;
use crate::cache::traces::{TracedBuild, TracedBuilds};
use crate::cache::{Cache, pins, records};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ExpiryMode {
    /// Expire if the cache is over its limits. Skip the measurement if the estimate is within them.
    IfOverLimit,
    /// Expire if a new measurement finds the cache over its limits.
    AfterMeasuring,
    /// Remove all blobs that no ref needs, and go down to the low watermark. This is `cache gc`.
    Thorough,
}

/// What an expiry pass freed, in bytes.
#[derive(Debug, Default)]
pub struct ExpiryReport {
    /// Blobs that no ref needed.
    pub unnamed: u64,
    pub incremental: u64,
    /// Blobs of the artifacts and sources that expired.
    pub named: u64,
    pub artifacts: Vec<ArtifactName>,
    /// The size of the cache afterwards.
    pub left: u64,
}

/// Measures the cache, and removes what does not fit.
pub(crate) struct ExpiryPass<'a> {
    pub cache: &'a Cache,
    pub config: &'a UserConfig,
    pub dry_run: bool,
    /// Called as soon as the cache is within its limits, perhaps more than once.
    pub on_within_limits: &'a dyn Fn(),
}

struct PassState {
    freed: ExpiryReport,
    capacity: u64,
    low_watermark_bytes: u64,
    added: u64,
}

pub(crate) fn state_bytes(store: &Store) -> Result<u64> {
    Ok(StateFolder::all(store)?.iter().map(|state| disk_usage(&state.folder)).sum())
}

/// Sorts the cache's blobs in the order in which they would expire. A trace goes with the artifacts that it made.
pub(crate) fn plan_expiry(store: &Store) -> Result<ExpiryPlan<'_>> {
    let mut records = HashMap::new();
    let traces_of = |name: &ArtifactName| {
        let element = (name.project().to_owned(), name.element().to_owned());
        let builds = records.entry(element).or_insert_with(|| TracedBuilds::of(store, name));
        builds.that_made(name.key()).map(TracedBuild::gc_roots).unwrap_or_default()
    };
    Ok(store.plan_expiry(|name| pins::is_pinned(store, name), traces_of)?)
}

impl ExpiryPass<'_> {
    pub fn run(&self, mode: ExpiryMode) -> Result<ExpiryReport> {
        let (cache, store) = (self.cache, &self.cache.store);
        // A job need not wait for the end of another pass that has already made room.
        let _pass_lock = loop {
            match cache.quota.pass_lock.try_lock_for(Cancel::POLL) {
                Some(lock) => break lock,
                None if mode == ExpiryMode::IfOverLimit
                    && cache.is_estimated_within(&Limits::new(store, self.config)?) =>
                {
                    return Ok(ExpiryReport::default());
                }
                None => {}
            }
        };
        if !self.dry_run {
            store.remove_stale_temporaries_once();
            store.remove_stale_temporaries();
        }
        let limits = Limits::new(store, self.config)?;
        if mode == ExpiryMode::IfOverLimit && cache.is_estimated_within(&limits) {
            return Ok(ExpiryReport::default());
        }
        let added = store.bytes_added();
        let used = store.blob_bytes()? + state_bytes(store)?;
        let freed = ExpiryReport { left: used, ..ExpiryReport::default() };
        let mut pass = PassState {
            freed,
            capacity: limits.capacity(used),
            low_watermark_bytes: limits.low_watermark_bytes(used),
            added,
        };
        self.record_freed(&mut pass, 0);
        if mode != ExpiryMode::Thorough && used <= pass.capacity {
            return Ok(pass.freed);
        }

        let mut expiry = plan_expiry(store)?;
        let too_full = limits.too_full(used, expiry.leased_bytes, expiry.pinned_bytes);
        if mode != ExpiryMode::Thorough && expiry.leased_bytes + expiry.pinned_bytes > pass.capacity {
            return Err(too_full);
        }
        for group in mem::take(&mut expiry.unnamed) {
            if mode == ExpiryMode::Thorough || pass.is_above_low_watermark() {
                pass.freed.unnamed += self.remove(&mut expiry, &group, &mut pass)?;
            }
        }
        self.drop_state(&mut pass)?;
        self.expire_named(&mut expiry, &mut pass)?;
        for group in mem::take(&mut expiry.recent) {
            if pass.freed.left > pass.capacity {
                pass.freed.unnamed += self.remove(&mut expiry, &group, &mut pass)?;
            }
        }
        if !self.dry_run {
            records::sweep(store)?;
        }
        if mode != ExpiryMode::Thorough && pass.freed.left > pass.capacity {
            return Err(too_full);
        }
        Ok(pass.freed)
    }

    fn drop_state(&self, pass: &mut PassState) -> Result<()> {
        let mut states = StateFolder::all(&self.cache.store)?;
        states.sort_by_cached_key(StateFolder::last_use);
        for state in states {
            if let Some(locked) =
                pass.is_above_low_watermark().then(|| state.try_lock()).transpose()?.flatten()
            {
                let bytes = disk_usage(&state.folder);
                if !self.dry_run {
                    locked.remove()?;
                }
                pass.freed.incremental += self.record_freed(pass, bytes);
            }
        }
        Ok(())
    }

    fn expire_named(&self, expiry: &mut ExpiryPlan, pass: &mut PassState) -> Result<()> {
        let mut expired = Vec::new();
        for group in mem::take(&mut expiry.named) {
            if pass.is_above_low_watermark() {
                pass.freed.named += self.remove(expiry, &group, pass)?;
                expired.push(group);
            }
        }
        // With a storage service the refs stay, since it still has their blobs.
        let keeps_refs = self.dry_run || self.config.storage_service.is_some();
        for group in expired {
            let is_gone = keeps_refs || expiry.remove_ref(&group)?;
            if let Some(RefTarget::Artifact(_, name)) = group.target().filter(|_| is_gone) {
                pass.freed.artifacts.push(name.clone());
            }
        }
        Ok(())
    }

    fn remove(&self, expiry: &mut ExpiryPlan, group: &ExpiryGroup, pass: &mut PassState) -> Result<u64> {
        let bytes = if self.dry_run { group.bytes() } else { expiry.remove_blobs(group)? };
        Ok(self.record_freed(pass, bytes))
    }

    /// Subtracts `bytes` from the size of the cache, and returns them.
    fn record_freed(&self, pass: &mut PassState, bytes: u64) -> u64 {
        let used = pass.freed.left.saturating_sub(bytes);
        pass.freed.left = used;
        if !self.dry_run {
            *self.cache.quota.last.lock() = Some(Measurement { used, added: pass.added, at: Instant::now() });
        }
        if used <= pass.capacity {
            (self.on_within_limits)();
        }
        bytes
    }
}

impl PassState {
    fn is_above_low_watermark(&self) -> bool {
        self.freed.left > self.low_watermark_bytes
    }
}
