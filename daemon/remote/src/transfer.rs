//! The context of a call: a store, cancellation, and progress reports.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{io, panic};

use bstd_store::{Store, StoreError};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

use tokio_util::sync::CancellationToken;

use crate::{RemoteError, Result};

/// Each thread keeps freed memory for itself, and more would not make the disk faster.
const DISK_THREADS: usize = 4;
const REPORT_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Down,
    Up,
}

/// How far a call has come, in bytes before compression.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub direction: Direction,
    pub done: u64,
    pub total: u64,
    pub elapsed: Duration,
}

type Report = Arc<dyn Fn(Progress) + Send + Sync>;

/// The context of calls to servers. Cancelling one clone cancels all.
#[derive(Clone)]
pub struct Transfer {
    pub(crate) store: Arc<Store>,
    cancelled: CancellationToken,
    report: Report,
}

impl Transfer {
    pub fn new(store: Arc<Store>) -> Self {
        Self { store, cancelled: CancellationToken::new(), report: Arc::new(|_| ()) }
    }

    /// A call that moves anything reports at most four times a second, and once at its end.
    /// Only that last report has `done == total`.
    pub fn with_progress(self, report: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self { report: Arc::new(report), ..self }
    }

    /// Makes its calls, now and later, return [`RemoteError::Cancelled`].
    pub fn cancel(&self) {
        self.cancelled.cancel();
    }

    /// Runs `work` on this thread until it is done or cancelled.
    pub(crate) fn run<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        runtime()?.block_on(async {
            tokio::select! {
                biased;
                () = self.cancelled.cancelled() => Err(RemoteError::Cancelled),
                result = work => result,
            }
        })
    }

    /// Runs `work` on a blocking thread, so that disk I/O delays neither the network nor cancellation.
    pub(crate) async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Arc<Store>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = self.store.clone();
        match tokio::task::spawn_blocking(move || work(&store)).await {
            Ok(result) => result,
            Err(error) => {
                error.try_into_panic().map_or(Err(RemoteError::Cancelled), |p| panic::resume_unwind(p))
            }
        }
    }

    pub(crate) fn meter(&self, direction: Direction) -> ProgressMeter {
        let progress = Progress { direction, done: 0, total: 0, elapsed: Duration::ZERO };
        ProgressMeter { report: self.report.clone(), started: Instant::now(), progress: Mutex::new(progress) }
    }
}

fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: OnceLock<io::Result<Runtime>> = OnceLock::new();
    let start = || {
        Builder::new_multi_thread()
            .worker_threads(2)
            .max_blocking_threads(DISK_THREADS)
            .thread_name("remote")
            .enable_all()
            .build()
    };
    RUNTIME.get_or_init(start).as_ref().map_err(|error| {
        StoreError::Stream(io::Error::other(format!("Cannot start the network threads: {error}"))).into()
    })
}

/// Counts the bytes of one call.
pub(crate) struct ProgressMeter {
    report: Report,
    started: Instant,
    /// Its `elapsed` is that of the last report.
    progress: Mutex<Progress>,
}

impl ProgressMeter {
    pub(crate) fn expect(&self, bytes: u64) {
        let mut progress = self.progress.lock();
        progress.total = progress.total.saturating_add(bytes);
    }

    pub(crate) fn add(&self, bytes: u64) {
        let mut progress = self.progress.lock();
        progress.done += bytes;
        let elapsed = self.started.elapsed();
        if progress.done < progress.total && elapsed >= progress.elapsed + REPORT_INTERVAL {
            progress.elapsed = elapsed;
            (self.report)(*progress);
        }
    }

    /// Sends the last report, and returns the bytes moved.
    pub(crate) fn finish(self) -> u64 {
        let progress = self.progress.into_inner();
        if progress.total > 0 {
            (self.report)(Progress { done: progress.total, elapsed: self.started.elapsed(), ..progress });
        }
        progress.total
    }
}
