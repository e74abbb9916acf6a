//! `cache.du`, `cache.gc` and `cache.verify`.

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::cache::{self, ExpiryReport};
use bstd_protocol as wire;
use bstd_store::CheckReport;

use super::MethodTable;
use crate::call::Call;

pub(super) fn register(table: &mut MethodTable) {
    table.command::<wire::CacheUsage>(|it| &mut it.invocation, usage);
    table.command::<wire::CacheCollect>(|it| &mut it.invocation, collect);
    table.command::<wire::CacheVerify>(|it| &mut it.invocation, verify);
}

fn usage(request: &Request, _: &Call, _: wire::InvocationParams) -> Result<wire::CacheUsageResult> {
    let usage = cache::usage(request)?;
    Ok(wire::CacheUsageResult {
        directory: request.store().root().to_owned(),
        artifacts: usage.artifacts,
        sources: usage.sources,
        pinned: usage.pinned,
        in_use: usage.in_use,
        unnamed: usage.unnamed,
        staging: 0,
        incremental: usage.incremental,
        total: usage.total,
        downloads: usage.downloads,
        logs: usage.logs,
        capacity: usage.limits.capacity(usage.total),
        quota: usage.limits.quota,
        reserved: usage.limits.reserved,
        disk_free: usage.limits.disk.free,
    })
}

fn collect(
    request: &Request,
    _: &Call,
    params: wire::CacheCollectParams,
) -> Result<wire::CacheCollectResult> {
    let ExpiryReport { unnamed, incremental, named, artifacts, left } =
        cache::collect(request, params.dry_run)?;
    let artifacts = artifacts.iter().map(ToString::to_string).collect();
    Ok(wire::CacheCollectResult { staging: 0, unnamed, incremental, expired: named, artifacts, left })
}

fn verify(request: &Request, _: &Call, params: wire::CacheVerifyParams) -> Result<wire::CacheVerifyResult> {
    let CheckReport { blobs, bytes, refs, damaged, incomplete } = cache::verify(request, params.repair)?;
    Ok(wire::CacheVerifyResult { blobs, bytes, refs, damaged, incomplete })
}
