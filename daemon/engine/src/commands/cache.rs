//! `cache du`, `gc` and `verify`.

pub use crate::cache::quota::{ExpiryReport, Limits};

use bstd_base::Result;
use bstd_store::{CheckReport, ExpiryGroup, RefTarget, disk_usage};

use crate::cache::quota::{ExpiryMode, ExpiryPass, plan_expiry, state_bytes};
use crate::request::Request;

/// The cache's disk usage, in bytes. A blob that several refs need counts once, for the most recently used.
pub struct Usage {
    pub artifacts: u64,
    pub sources: u64,
    pub pinned: u64,
    pub in_use: u64,
    pub unnamed: u64,
    pub incremental: u64,
    /// The sum of the fields above. The limits apply to this.
    pub total: u64,
    pub downloads: u64,
    pub logs: u64,
    pub limits: Limits,
}

/// `cache du`: measures the cache.
pub fn usage(request: &Request) -> Result<Usage> {
    let store = request.store();
    let expiry = plan_expiry(store)?;
    let (sources, artifacts): (Vec<_>, Vec<_>) =
        expiry.named.iter().partition(|it| it.target() == Some(&RefTarget::Source));
    let incremental = state_bytes(store)?;
    Ok(Usage {
        artifacts: artifacts.into_iter().map(ExpiryGroup::bytes).sum(),
        sources: sources.into_iter().map(ExpiryGroup::bytes).sum(),
        pinned: expiry.pinned_bytes,
        in_use: expiry.leased_bytes,
        unnamed: expiry.unnamed.iter().chain(&expiry.recent).map(ExpiryGroup::bytes).sum(),
        incremental,
        total: expiry.bytes() + incremental,
        downloads: disk_usage(&request.config().source_directory),
        logs: disk_usage(&request.config().log_directory),
        limits: Limits::new(store, request.config())?,
    })
}

/// `cache gc`: removes unneeded blobs, and expires refs down to the low watermark.
pub fn collect(request: &Request, dry_run: bool) -> Result<ExpiryReport> {
    let freed =
        ExpiryPass { cache: &request.cache, config: request.config(), dry_run, on_within_limits: &|| () }
            .run(ExpiryMode::Thorough);
    request.engine.notify_cache_changed();
    freed
}

/// `cache verify`: checks every blob and ref, and with `repair` removes the damaged ones.
pub fn verify(request: &Request, repair: bool) -> Result<CheckReport> {
    let findings = request.store().check(repair, || request.cancel.is_cancelled())?;
    if repair && !findings.damaged.is_empty() {
        request.engine.notify_cache_changed();
    }
    request.cancel.check().map(|()| findings)
}
