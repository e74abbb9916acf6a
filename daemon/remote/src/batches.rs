//! Dividing blobs among calls, and running several calls at once.

use std::mem;

use bstd_store::Digest;
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::Result;
use crate::limits::Limits;

/// How many calls one transfer makes at a time. Each holds about a message in memory.
const CONCURRENCY: usize = 8;
/// Room for the digest, status and framing of a blob in a batch.
const ENTRY_OVERHEAD: u64 = 256;

/// The blobs of one call: several small ones, or one that is streamed.
pub(crate) enum CallPayload {
    Batch(Vec<Digest>),
    Stream(Digest),
}

pub(crate) fn split_into_calls(blobs: Vec<Digest>, limits: Limits) -> Vec<CallPayload> {
    let (mut payloads, mut batch, mut used) = (Vec::new(), Vec::new(), 0);
    for digest in blobs {
        let size = digest.size() + ENTRY_OVERHEAD;
        if size > limits.payload {
            payloads.push(CallPayload::Stream(digest));
            continue;
        }
        if used + size > limits.payload {
            payloads.push(CallPayload::Batch(mem::take(&mut batch)));
            used = 0;
        }
        batch.push(digest);
        used += size;
    }
    payloads.extend((!batch.is_empty()).then_some(CallPayload::Batch(batch)));
    payloads
}

pub(crate) fn total_size(blobs: &[Digest]) -> u64 {
    blobs.iter().map(Digest::size).fold(0, u64::saturating_add)
}

/// Runs a few calls at a time. The first failure drops the others.
pub(crate) async fn concurrently<T>(
    calls: impl Iterator<Item: Future<Output = Result<T>>>,
) -> Result<Vec<T>> {
    stream::iter(calls).buffer_unordered(CONCURRENCY).try_collect().await
}
