//! Downloads one file.
//!
//! [`download`] starts a thread that does all the network I/O. There, `transfer` picks the protocol (`http`,
//! `ftp` or a local file) and follows redirects, with settings from `netrc`, `proxy` and `tls`. The thread
//! sends the body in pieces over a channel. The calling thread hashes and saves them, reports progress, and
//! checks for cancellation. If the body breaks off, the rest is asked for, as long as each attempt gets
//! further than all before it.
//!
//! Invariants:
//! - Only the calling thread writes the file, so a network thread that is stuck can be left behind.
//! - A password from `.netrc` goes to an HTTP server only when it asks. A bearer token does not follow a
//!   redirect to another server.
//! - A redirect cannot lead to a local file.
//! - A body that is shorter than its announced length is an error.
//! - Parts are joined only if a validator, or the caller's checksum, would show that the file has changed.

mod address;
mod ftp;
mod http;
mod netrc;
mod proxy;
mod response;
mod socket;
#[cfg(test)]
mod tests;
mod tls;
mod transfer;

use std::collections::BTreeMap;
use std::fs::Permissions;
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

pub use netrc::netrc_warning;
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;
use transfer::{Body, Received, Transfer};

use crate::FetchError;

/// The usual value of [`Download::stall_timeout`].
pub const DEFAULT_STALL_TIMEOUT: Duration = Duration::from_secs(600);
const CANCELLATION_POLL: Duration = Duration::from_millis(50);
const REPORT_INTERVAL: Duration = Duration::from_millis(100);

type Environment = BTreeMap<String, String>;

/// A request for one file.
#[derive(Clone, Copy)]
pub struct Download<'a> {
    pub url: &'a str,
    /// The ETag of the copy that the caller has.
    pub etag: Option<&'a str>,
    /// Send the host's password from `.netrc` as a bearer token.
    pub bearer_auth: bool,
    /// The caller compares the file with a checksum, so it can be resumed even if the server has no validator.
    pub has_checksum: bool,
    /// How long the other end may stay silent. It must not be zero.
    pub stall_timeout: Duration,
    /// The only source of proxy and certificate settings, and of `$HOME`.
    pub environment: &'a BTreeMap<String, String>,
    /// Called now and then while data arrives, and when all has.
    pub on_progress: &'a dyn Fn(DownloadProgress),
}

/// How far a download has come.
#[derive(Clone, Copy, Debug)]
pub struct DownloadProgress {
    pub bytes: u64,
    /// The size of the file, if the server gave it.
    pub total_bytes: Option<u64>,
    pub elapsed: Duration,
}

/// The result of a download: a new file, or word that the caller's copy is current.
#[derive(Debug)]
pub enum Downloaded {
    NotModified,
    File { file: NamedTempFile, sha256: String, etag: Option<String> },
}

/// A message from the network thread to the calling thread.
enum DownloadEvent {
    Data {
        bytes: Vec<u8>,
        total_bytes: Option<u64>,
    },
    /// The data so far is void, and the file starts again.
    Restart,
    Complete {
        etag: Option<String>,
    },
    NotModified,
}

/// Downloads a `file`, `http`, `https` or `ftp` URL to a temporary file in the folder `into`.
pub fn download(
    request: &Download,
    into: &Path,
    cancelled: &(dyn Fn() -> bool + Sync),
) -> Result<Downloaded, FetchError> {
    std::fs::create_dir_all(into).map_err(FetchError::at(into))?;
    let file = NamedTempFile::new_in(into).map_err(FetchError::at(into))?;
    file.as_file().set_permissions(Permissions::from_mode(0o644)).map_err(FetchError::at(file.path()))?;

    // Resolving and connecting cannot be interrupted, so a thread that can be left behind does all
    // the waiting. It touches no file of ours.
    let (sender, events) = sync_channel(16);
    let transfer = Arc::new(Transfer::new(request));
    let shared = transfer.clone();
    let run = move || drop(sender.send(read_body(&shared, &sender)));
    thread::Builder::new().name("download".to_owned()).spawn(run).map_err(FetchError::Transfer)?;
    let result = save(&events, file, cancelled, request.on_progress);
    transfer.sockets.close();
    result
}

fn save(
    events: &Receiver<io::Result<DownloadEvent>>,
    file: NamedTempFile,
    cancelled: &dyn Fn() -> bool,
    report: &dyn Fn(DownloadProgress),
) -> Result<Downloaded, FetchError> {
    let mut hasher = Sha256::new();
    let (start, mut next_report, mut saved) = (Instant::now(), Duration::ZERO, 0);
    loop {
        match wait(events, cancelled)? {
            DownloadEvent::Data { bytes, total_bytes } => {
                hasher.update(&bytes);
                file.as_file().write_all(&bytes).map_err(FetchError::at(file.path()))?;
                saved += bytes.len() as u64;
                let elapsed = start.elapsed();
                if elapsed >= next_report {
                    next_report = elapsed + REPORT_INTERVAL;
                    report(DownloadProgress { bytes: saved, total_bytes, elapsed });
                }
            }
            DownloadEvent::Restart => {
                let mut written = file.as_file();
                written.set_len(0).and_then(|()| written.rewind()).map_err(FetchError::at(file.path()))?;
                (hasher, saved) = (Sha256::new(), 0);
            }
            DownloadEvent::Complete { etag } => {
                report(DownloadProgress { bytes: saved, total_bytes: Some(saved), elapsed: start.elapsed() });
                return Ok(Downloaded::File { file, sha256: hex::encode(hasher.finalize()), etag });
            }
            DownloadEvent::NotModified => return Ok(Downloaded::NotModified),
        }
    }
}

fn wait(
    events: &Receiver<io::Result<DownloadEvent>>,
    cancelled: &dyn Fn() -> bool,
) -> Result<DownloadEvent, FetchError> {
    while !cancelled() {
        match events.recv_timeout(CANCELLATION_POLL) {
            Ok(result) => return result.map_err(FetchError::Transfer),
            Err(RecvTimeoutError::Timeout) => {}
            Err(error) => return Err(FetchError::Transfer(io::Error::other(error))),
        }
    }
    Err(FetchError::Cancelled)
}

/// Opens the URL, sends its data to `sender`, and returns the last event.
fn read_body(
    transfer: &Transfer,
    sender: &SyncSender<io::Result<DownloadEvent>>,
) -> io::Result<DownloadEvent> {
    let send = |event| sender.send(Ok(event)).map_err(|_| io::Error::from(io::ErrorKind::BrokenPipe));
    let Some(mut body) = transfer.open(None)? else { return Ok(DownloadEvent::NotModified) };
    let mut furthest = 0;
    loop {
        let Err(error) = forward(&mut body, &send) else {
            return Ok(DownloadEvent::Complete { etag: body.etag });
        };
        if !body.can_resume || body.offset <= furthest {
            return Err(error);
        }
        furthest = body.offset;
        let received = Received { bytes: body.offset, length: body.length, validator: body.validator };
        // A server may allow one connection at a time.
        drop(body.reader);
        body = match transfer.open(Some(&received)) {
            Ok(Some(body)) => body,
            Ok(None) => return Ok(DownloadEvent::NotModified),
            Err(cause) => return Err(io::Error::new(cause.kind(), format!("{error}; on resuming: {cause}"))),
        };
        if body.offset == 0 {
            send(DownloadEvent::Restart)?;
        }
    }
}

/// Sends a body's data, and advances its offset. It is an error if that does not reach the end of the file.
fn forward(body: &mut Body, send: &dyn Fn(DownloadEvent) -> io::Result<()>) -> io::Result<()> {
    let mut buffer = vec![0; 128 * 1024];
    let ending = loop {
        match body.reader.read(&mut buffer) {
            Ok(0) => break Ok(()),
            Ok(length) => {
                body.offset += length as u64;
                send(DownloadEvent::Data { bytes: buffer[..length].to_vec(), total_bytes: body.length })?;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => break Err(error),
        }
    };
    match body.length.filter(|&expected| body.offset < expected) {
        Some(expected) => {
            let cause = ending.err().map(|error| format!(": {error}")).unwrap_or_default();
            Err(io::Error::other(format!("Partial file, {} of {expected} bytes{cause}", body.offset)))
        }
        None => ending,
    }
}
