//! What waits to be written to one client, and how much of it there may be.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::net::UnixStream;
use tokio::sync::{Notify, mpsc};

/// Short lines are joined up to this size.
const WRITE_BYTES: usize = 64 << 10;

/// How far a client is behind with reading.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Lag {
    KeepingUp,
    /// The client loses the events that log files also hold.
    DropsEvents,
    /// Its requests are not read. Build output alone never gets it this far, so it can still cancel a noisy
    /// build.
    PausesReading,
    /// One more event ends the connection.
    Disconnects,
}

/// The sending end of the queue of lines for one client. Sending never blocks.
pub struct Outbox {
    /// The queue. `None` marks its end.
    lines: mpsc::UnboundedSender<Option<String>>,
    backlog: Arc<Backlog>,
}

/// The receiving end, which writes to the socket.
pub struct Writer {
    lines: mpsc::UnboundedReceiver<Option<String>>,
    backlog: Arc<Backlog>,
}

#[derive(Default)]
struct Backlog {
    bytes: AtomicUsize,
    aborted: Notify,
}

pub fn new() -> (Outbox, Writer) {
    let ((sender, receiver), backlog) = (mpsc::unbounded_channel(), Arc::<Backlog>::default());
    (Outbox { lines: sender, backlog: backlog.clone() }, Writer { lines: receiver, backlog })
}

impl Outbox {
    pub fn send(&self, mut line: String) {
        line.push('\n');
        line.shrink_to_fit();
        self.backlog.bytes.fetch_add(line.len(), Relaxed);
        let _ = self.lines.send(Some(line));
    }

    pub fn lag(&self) -> Lag {
        match self.backlog.bytes.load(Relaxed) >> 20 {
            ..32 => Lag::KeepingUp,
            32..48 => Lag::DropsEvents,
            48..128 => Lag::PausesReading,
            128.. => Lag::Disconnects,
        }
    }

    /// Ends the queue. The lines already in it are still written.
    pub fn close(&self) {
        let _ = self.lines.send(None);
    }

    /// Stops the writer, and drops the lines that have not been written.
    pub fn abort(&self) {
        self.backlog.aborted.notify_one();
    }

    /// Returns when the writer has ended.
    pub async fn ended(&self) {
        self.lines.closed().await;
    }
}

impl Writer {
    /// Writes lines until the outbox is closed or aborted, or a write fails.
    pub async fn write_to(self, stream: &UnixStream) {
        let backlog = self.backlog.clone();
        tokio::select! {
            _ = self.write_lines(stream) => {}
            () = backlog.aborted.notified() => tracing::warn!("gave up on a client that does not read"),
        }
    }

    async fn write_lines(mut self, stream: &UnixStream) -> io::Result<()> {
        let mut is_open = true;
        while is_open && let Some(Some(mut text)) = self.lines.recv().await {
            while is_open
                && text.len() < WRITE_BYTES
                && let Ok(next) = self.lines.try_recv()
            {
                is_open = next.is_some();
                text.extend(next);
            }
            write_all(stream, text.as_bytes()).await?;
            self.backlog.bytes.fetch_sub(text.len(), Relaxed);
        }
        Ok(())
    }
}

async fn write_all(stream: &UnixStream, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        stream.writable().await?;
        match stream.try_write(bytes) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            written => bytes = &bytes[written?..],
        }
        // A client that reads a huge reply as fast as it comes would otherwise keep the thread to itself.
        if !bytes.is_empty() {
            tokio::task::yield_now().await;
        }
    }
    Ok(())
}
