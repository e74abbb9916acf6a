//! Uploads one large blob with the ByteStream API, and resumes after a break where the server can.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom, Take};

use bstd_store::proto::google::bytestream::byte_stream_client::ByteStreamClient;
use bstd_store::proto::google::bytestream::{QueryWriteStatusRequest, WriteRequest};
use bstd_store::{Digest, Store, StoreError};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status};

use crate::connection::Connection;
use crate::error::AttemptError;
use crate::limits::{Limits, ZSTD_LEVEL};
use crate::transfer::ProgressMeter;
use crate::{Result, Server, Transfer};

const MIN_CHUNK: u64 = 1 << 10;
const MAX_CHUNK: u64 = 64 << 10;
/// The memory that a stream needs for its chunks, and for a compressor.
const STREAM_BYTES: u64 = 4 * MAX_CHUNK;
const COMPRESSOR_BYTES: u64 = 1 << 20;

impl Server {
    pub(crate) async fn write_stream(
        &self,
        transfer: &Transfer,
        meter: &ProgressMeter,
        digest: Digest,
        limits: Limits,
    ) -> Result<()> {
        let stream = WriteStream { server: self, transfer, meter, digest, limits, state: Mutex::default() };
        let memory = STREAM_BYTES + if limits.zstd { COMPRESSOR_BYTES } else { 0 };
        self.call_holding("ByteStream.Write", memory, async |connection| stream.attempt(connection).await)
            .await?;
        stream.count_sent(digest.size());
        stream.count_committed(digest.size());
        Ok(())
    }
}

struct WriteStream<'a> {
    server: &'a Server,
    transfer: &'a Transfer,
    meter: &'a ProgressMeter,
    digest: Digest,
    limits: Limits,
    state: Mutex<Sent>,
}

/// What lasts from one attempt to the next.
#[derive(Default)]
struct Sent {
    last: Option<UploadName>,
    /// Whether the server failed to go on from where it said it was.
    cannot_resume: bool,
    furthest_sent: u64,
    furthest_committed: u64,
}

/// One upload, as the server knows it.
#[derive(Clone)]
struct UploadName {
    resource: String,
    zstd: bool,
}

impl WriteStream<'_> {
    async fn attempt(&self, connection: Connection) -> Result<(), AttemptError> {
        let mut client = ByteStreamClient::new(connection);
        let Some((name, offset)) = self.starting_point(&mut client).await? else { return Ok(()) };
        self.state.lock().last = Some(name.clone());
        self.count_committed(offset);
        let ((sender, receiver), sent) = (mpsc::channel(1), Mutex::new(None));
        let feed = async { self.feed(sender, &name, offset).await.map(|all| *sent.lock() = all) };
        // A server that has the blob by now answers early.
        let response = tokio::select! {
            Err(error) = feed => return Err(error.into()),
            response = client.write(ReceiverStream::new(receiver)) => response,
        };
        let committed = match response {
            Err(status) if offset > 0 && !is_unreachable(&status) => {
                self.state.lock().cannot_resume = true;
                return Err(Status::aborted(status.message()).into());
            }
            response => response?.into_inner().committed_size,
        };
        let (digest, early) = (self.digest, if name.zstd { -1 } else { self.digest.size() as i64 });
        let is_whole = committed == early || Some(committed) == *sent.lock();
        // Servers differ in what they count, so any other number is only a reason to ask.
        if !is_whole && !self.server.find_missing(vec![digest]).await?.is_empty() {
            return Err(Status::aborted(format!("the server kept {committed} bytes of blob {digest}")).into());
        }
        Ok(())
    }

    /// The upload to send to, and from which byte. `None` if the server has all of it.
    ///
    /// Servers disagree on the offsets of a compressed upload, or allow none. So only the first attempt is
    /// compressed, if the server can resume.
    async fn starting_point(
        &self,
        client: &mut ByteStreamClient<Connection>,
    ) -> Result<Option<(UploadName, u64)>, AttemptError> {
        let new = |zstd| {
            let resource = self.server.resource(&format!("uploads/{}/", uuid()), self.digest, zstd);
            Ok(Some((UploadName { resource, zstd }, 0)))
        };
        let last = {
            let state = self.state.lock();
            state.last.clone().filter(|_| !state.cannot_resume)
        };
        let Some(last) = last else { return new(self.limits.zstd) };
        let request = QueryWriteStatusRequest { resource_name: last.resource.clone() };
        let status = match client.query_write_status(request).await {
            Ok(response) => response.into_inner(),
            Err(status) if is_unreachable(&status) => return Err(status.into()),
            Err(status) => return new(self.limits.zstd && status.code() == Code::Unimplemented),
        };
        match u64::try_from(status.committed_size) {
            _ if status.complete => Ok(None),
            Ok(offset @ 1..) if !last.zstd && offset <= self.digest.size() => Ok(Some((last, offset))),
            _ => new(false),
        }
    }

    /// Sends the chunks of the blob for as long as they are taken. If all were, returns where they ended.
    async fn feed(
        &self,
        sender: mpsc::Sender<WriteRequest>,
        name: &UploadName,
        offset: u64,
    ) -> Result<Option<i64>> {
        let (digest, zstd, length) =
            (self.digest, name.zstd, self.limits.payload.clamp(MIN_CHUNK, MAX_CHUNK));
        let mut source =
            self.transfer.with_store(move |store| BlobReader::open(store, digest, offset, zstd)).await?;
        let mut write_offset = offset as i64;
        loop {
            let Ok(room) = sender.reserve().await else { return Ok(None) };
            let data;
            (data, source) = self.transfer.with_store(move |_| Ok((source.chunk(length)?, source))).await?;
            let (sent, finish_write) = (data.len() as i64, (data.len() as u64) < length);
            room.send(WriteRequest {
                resource_name: name.resource.clone(),
                write_offset,
                finish_write,
                data,
            });
            write_offset += sent;
            if finish_write {
                return Ok(Some(write_offset));
            }
            self.count_sent(digest.size() - source.unread());
        }
    }

    fn count_sent(&self, position: u64) {
        self.meter.add(advance(&mut self.state.lock().furthest_sent, position));
    }

    fn count_committed(&self, position: u64) {
        self.server.in_flight.add_delivered(advance(&mut self.state.lock().furthest_committed, position));
    }
}

/// Moves `furthest` up to `position`, and returns by how much.
fn advance(furthest: &mut u64, position: u64) -> u64 {
    let gained = position.saturating_sub(*furthest);
    *furthest += gained;
    gained
}

fn is_unreachable(status: &Status) -> bool {
    crate::RemoteError::from_status("", status).is_unreachable()
}

/// Reads a blob for an upload, compressing it if the server takes that.
enum BlobReader {
    Plain(Take<File>),
    Zstd(zstd::stream::read::Encoder<'static, BufReader<Take<File>>>),
}

impl BlobReader {
    fn open(store: &Store, digest: Digest, offset: u64, zstd: bool) -> Result<Self> {
        let mut file = store.open_blob(&digest)?;
        file.seek(SeekFrom::Start(offset)).map_err(StoreError::Stream)?;
        let file = file.take(digest.size() - offset);
        if !zstd {
            return Ok(Self::Plain(file));
        }
        Ok(Self::Zstd(zstd::stream::read::Encoder::new(file, ZSTD_LEVEL).map_err(StoreError::Stream)?))
    }

    /// The next `length` bytes, or fewer at the end.
    fn chunk(&mut self, length: u64) -> Result<Vec<u8>> {
        let mut data = Vec::with_capacity(length as usize);
        let read = match self {
            Self::Plain(file) => file.take(length).read_to_end(&mut data),
            Self::Zstd(encoder) => encoder.take(length).read_to_end(&mut data),
        };
        read.map_err(StoreError::Stream)?;
        Ok(data)
    }

    fn unread(&self) -> u64 {
        match self {
            Self::Plain(file) => file.limit(),
            Self::Zstd(encoder) => encoder.get_ref().get_ref().limit(),
        }
    }
}

/// A random (version 4) UUID.
fn uuid() -> String {
    let hex = format!("{:032x}", fastrand::u128(..));
    format!("{}-{}-4{}-8{}-{}", &hex[..8], &hex[8..12], &hex[13..16], &hex[17..20], &hex[20..])
}
