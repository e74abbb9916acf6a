//! Watches a socket, to tell a slow link from a dead one.
//!
//! Progress is measured for the whole connection, since one call may wait long behind the data of others.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};
use std::{future, io, mem};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;
use tonic::codegen::http::StatusCode;

use crate::error::http1_status;

/// The size of an HTTP/2 ping. A server that only pings is not answering.
const PING_BYTES: usize = 17;

/// When the other end of a connection was last seen to send or take data.
pub(crate) struct Activity {
    /// Only the wall clock runs while the machine is suspended.
    last: Mutex<(Instant, SystemTime)>,
    /// The status with which something that speaks only HTTP/1 answered.
    pub(crate) http1_status: OnceLock<StatusCode>,
}

impl Activity {
    pub(crate) fn new() -> Self {
        Self { last: Mutex::new((Instant::now(), SystemTime::now())), http1_status: OnceLock::new() }
    }

    pub(crate) fn record(&self) {
        *self.last.lock() = (Instant::now(), SystemTime::now());
    }

    pub(crate) fn idle_time(&self) -> Duration {
        let (monotonic, wall) = *self.last.lock();
        monotonic.elapsed().max(wall.elapsed().unwrap_or_default())
    }

    /// Returns once nothing has moved for `timeout`, counted from now at the earliest.
    pub(crate) async fn stalled(&self, timeout: Duration) {
        let mut since = Instant::now();
        loop {
            let Some(deadline) = since.checked_add(timeout) else { return future::pending().await };
            tokio::time::sleep_until(deadline).await;
            let last = self.last.lock().0;
            if last <= since {
                return;
            }
            since = last;
        }
    }
}

/// A socket that records its [`Activity`].
pub(crate) struct WatchedSocket<T> {
    socket: T,
    activity: Arc<Activity>,
    has_read: bool,
    /// Whether the last write found the buffer full. Only a write after that shows that data has left.
    was_full: bool,
}

impl<T> WatchedSocket<T> {
    pub(crate) fn new(socket: T, activity: Arc<Activity>) -> Self {
        Self { socket, activity, has_read: false, was_full: false }
    }

    fn wrote(&mut self, outcome: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if mem::replace(&mut self.was_full, outcome.is_pending()) && outcome.is_ready() {
            self.activity.record();
        }
        outcome
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for WatchedSocket<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(context, buffer))?;
        let data = &buffer.filled()[start..];
        if !mem::replace(&mut self.has_read, true)
            && let Some(status) = http1_status(data)
        {
            self.activity.http1_status.get_or_init(|| status);
            return Poll::Ready(Err(io::ErrorKind::InvalidData.into()));
        }
        if data.len() != PING_BYTES {
            self.activity.record();
        }
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for WatchedSocket<T> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, data: &[u8]) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.socket).poll_write(context, data);
        self.wrote(outcome)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        data: &[io::IoSlice],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.socket).poll_write_vectored(context, data);
        self.wrote(outcome)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    /// Whether a socket counts as stalled while `each_second` happens to it, for ten times the timeout.
    fn stalls(mut each_second: impl AsyncFnMut(&mut WatchedSocket<Pipe>, &mut Pipe)) -> bool {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.unwrap().block_on(async {
            let ((near, mut far), activity) = (tokio::io::duplex(100), Arc::new(Activity::new()));
            let mut near = WatchedSocket::new(near, activity.clone());
            let traffic = async {
                for _ in 0..30 {
                    tokio::time::sleep(Duration::from_secs(1)).await;
                    each_second(&mut near, &mut far).await;
                }
            };
            tokio::select! { () = traffic => false, () = activity.stalled(Duration::from_secs(3)) => true }
        })
    }

    type Pipe = tokio::io::DuplexStream;

    #[test]
    fn a_slow_link_is_not_stalled_but_one_with_only_pings_is() {
        for (size, is_stalled) in [(1, false), (PING_BYTES, true)] {
            let receive = async |near: &mut WatchedSocket<Pipe>, far: &mut Pipe| {
                far.write_all(&vec![0; size]).await.unwrap();
                near.read_exact(&mut vec![0; size]).await.unwrap();
            };
            assert_eq!(stalls(receive), is_stalled);
        }
    }

    #[test]
    fn a_write_counts_only_once_the_other_end_has_taken_data() {
        assert!(stalls(async |near, _| near.write_all(b"x").await.unwrap()));
        assert!(!stalls(async |near, far| {
            assert!(near.write_all(&[0; 101]).now_or_never().is_none());
            far.read_u8().await.unwrap();
            near.write_all(b"x").await.unwrap();
        }));
    }
}
