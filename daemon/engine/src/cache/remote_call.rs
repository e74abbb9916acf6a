//! Ties calls to a server to a request or job: its cancellation, its progress messages and its errors.

use std::io;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bstd_base::{Bytes, Cancel, Domain, Error, Progress, Registration};
use bstd_executor::FetchBlobs;
use bstd_remote::{Content, Direction, RemoteError, Transfer};
use bstd_store::{Artifact, Digest, StoreError};

use super::CacheAccess;

/// The size from which a transfer's progress is logged.
const MIN_LOGGED_BYTES: u64 = 1 << 20;
const SECONDS_BETWEEN_LINES: u64 = 10;

/// A `Transfer` that reports progress to a request or job, and is cancelled with it.
pub(crate) struct RemoteCall {
    transfer: Transfer,
    _registration: Registration,
}

impl RemoteCall {
    pub fn new(CacheAccess { cache, cancel, reporter, .. }: CacheAccess) -> Self {
        let (reporter, last_period) = (reporter.clone(), AtomicU64::new(0));
        let transfer = Transfer::new(cache.store.clone()).with_progress(move |now| {
            let progress = Progress::after(now.elapsed, now.done, now.total);
            reporter.sink().progress(progress);
            let period = now.elapsed.as_secs() / SECONDS_BETWEEN_LINES;
            if now.total >= MIN_LOGGED_BYTES
                && (last_period.swap(period, Relaxed) < period || now.done == now.total)
            {
                let verb = if matches!(now.direction, Direction::Down) { "Received" } else { "Sent" };
                reporter.status(&format!(
                    "{verb} {} of {}, {}/s",
                    Bytes(now.done),
                    Bytes(now.total),
                    Bytes(progress.bytes_per_second)
                ));
            }
        });
        Self::cancelled_with(cancel, transfer)
    }

    fn cancelled_with(cancel: &Cancel, transfer: Transfer) -> Self {
        let to_cancel = transfer.clone();
        Self { transfer, _registration: cancel.on_cancel(move || to_cancel.cancel()) }
    }
}

impl Deref for RemoteCall {
    type Target = Transfer;

    fn deref(&self) -> &Transfer {
        &self.transfer
    }
}

/// Makes a sandbox's function for fetching blobs out of `download`. `context` starts the message of a failure.
pub(super) fn blob_fetcher(
    access: CacheAccess,
    context: String,
    download: impl Fn(&Transfer, &Content) -> Result<(), RemoteError> + Send + Sync + 'static,
) -> FetchBlobs {
    let call = RemoteCall::cancelled_with(access.cancel, Transfer::new(access.cache.store.clone()));
    Arc::new(move |blobs| {
        download(&call, &Content { blobs: blobs.to_vec(), trees: Vec::new() }).map_err(|cause| match cause {
            RemoteError::Store(cause) => cause,
            _ => StoreError::Stream(io::Error::other(format!("{context}: {cause}"))),
        })
    })
}

pub(crate) fn remote_error(cause: RemoteError) -> Error {
    match cause {
        RemoteError::Cancelled => Cancel::error(),
        RemoteError::Store(cause) => cause.into(),
        _ => Error::new(Domain::Remote, cause.to_string()).temporary(cause.is_temporary()),
    }
}

pub(crate) fn blob_content(digest: Digest) -> Content {
    Content { blobs: vec![digest], trees: Vec::new() }
}

pub(crate) fn tree_content(digest: Digest) -> Content {
    Content { blobs: Vec::new(), trees: vec![digest] }
}

pub(crate) fn artifact_content(artifact: &Artifact, with_build_trees: bool) -> Content {
    let build_trees = artifact.build_trees().filter(|_| with_build_trees);
    Content {
        blobs: artifact.required_blobs().collect(),
        trees: artifact.files.into_iter().chain(build_trees).collect(),
    }
}
