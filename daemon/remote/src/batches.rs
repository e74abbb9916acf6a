//! Dividing blobs among calls, and running several calls at once.

use std::cmp::Reverse;
use std::mem;

use bstd_store::Digest;
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::Result;

/// How many calls one transfer makes, or has waiting for room, at a time.
pub(crate) const CONCURRENCY: usize = 64;
/// Room for the digest, status and framing of a blob in a batch.
const ENTRY_OVERHEAD: u64 = 256;

/// The blobs of one call: several small ones, or one that is streamed.
pub(crate) enum CallPayload {
    Batch(Vec<Digest>),
    Stream(Digest),
}

/// Makes batches of at most `room` bytes. The largest blobs come first, since each may take long by itself.
pub(crate) fn split_into_calls(mut blobs: Vec<Digest>, room: u64) -> Vec<CallPayload> {
    blobs.sort_by_key(|digest| Reverse(digest.size()));
    let (mut payloads, mut batch, mut used) = (Vec::new(), Vec::new(), 0);
    for digest in blobs {
        let size = digest.size().saturating_add(ENTRY_OVERHEAD);
        if size > room {
            payloads.push(CallPayload::Stream(digest));
            continue;
        }
        if used + size > room {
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
