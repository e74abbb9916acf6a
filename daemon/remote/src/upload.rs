//! Sending blobs from the store.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufReader, Read, Take};
use std::sync::Arc;

use bstd_store::proto::batch_update_blobs_request::Request;
use bstd_store::proto::google::bytestream::WriteRequest;
use bstd_store::proto::google::bytestream::byte_stream_client::ByteStreamClient;
use bstd_store::proto::{BatchUpdateBlobsRequest, FindMissingBlobsRequest};
use bstd_store::{Digest, Store, StoreError};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::batches::{CallPayload, concurrently, split_into_calls, total_size};
use crate::content::{TreeWalk, distinct, is_empty, messages};
use crate::error::{check_embedded_status, parse_digest};
use crate::limits::{Limits, ZSTD};
use crate::transfer::ProgressMeter;
use crate::{Content, Direction, Result, Server, Transfer};

/// The most digests in one `FindMissingBlobs` call: about 600 kB.
const DIGESTS_PER_QUERY: usize = 8192;
const MIN_CHUNK: u64 = 1 << 10;
const MAX_CHUNK: u64 = 1 << 20;
const ZSTD_LEVEL: i32 = 1;

impl Server {
    /// Those of `blobs` that the server lacks, each once.
    pub fn missing(&self, transfer: &Transfer, blobs: &[Digest]) -> Result<Vec<Digest>> {
        transfer.run(self.find_missing(blobs.to_vec()))
    }

    /// Sends what the server lacks of `content`, and returns its size.
    pub fn upload(&self, transfer: &Transfer, content: &Content) -> Result<u64> {
        self.upload_forcing(transfer, content, &[])
    }

    /// Like [`Self::upload`], but sends the blobs among `forced` even if the server says that it has them.
    pub(crate) fn upload_forcing(
        &self,
        transfer: &Transfer,
        content: &Content,
        forced: &[Digest],
    ) -> Result<u64> {
        let upload = Upload { server: self, transfer, meter: transfer.meter(Direction::Up) };
        let (content, forced) = (content.clone(), forced.iter().collect::<HashSet<_>>());
        transfer.run(async {
            let blobs = transfer.with_store(move |store| all_blobs(store, &content)).await?;
            let (lost, others): (Vec<_>, _) = blobs.into_iter().partition(|blob| forced.contains(blob));
            upload.blobs([distinct(lost), self.find_missing(others).await?].concat()).await
        })?;
        Ok(upload.meter.finish())
    }

    async fn find_missing(&self, blobs: Vec<Digest>) -> Result<Vec<Digest>> {
        let mut blobs = distinct(blobs.into_iter().filter(|digest| !is_empty(digest)));
        let queries = blobs.chunks(DIGESTS_PER_QUERY).map(|blobs| {
            self.call("FindMissingBlobs", async move |connection| {
                let (instance_name, blob_digests) = (self.instance(), messages(blobs));
                let request = FindMissingBlobsRequest { instance_name, blob_digests, ..Default::default() };
                Ok(connection.cas().find_missing_blobs(request).await?.into_inner().missing_blob_digests)
            })
        });
        let answers = concurrently(queries).await?;
        let missing: HashSet<_> =
            answers.iter().flatten().map(Some).map(parse_digest).collect::<Result<_>>()?;
        blobs.retain(|digest| missing.contains(digest));
        Ok(blobs)
    }
}

fn all_blobs(store: &Store, content: &Content) -> Result<Vec<Digest>> {
    let mut walk = TreeWalk::new(&content.trees);
    while !walk.level.is_empty() {
        walk.descend(store)?;
    }
    Ok(content.blobs.iter().copied().chain(walk.files).chain(walk.directories).collect())
}

struct Upload<'a> {
    server: &'a Server,
    transfer: &'a Transfer,
    meter: ProgressMeter,
}

impl Upload<'_> {
    async fn blobs(&self, blobs: Vec<Digest>) -> Result<()> {
        if blobs.is_empty() {
            return Ok(());
        }
        self.meter.expect(total_size(&blobs));
        let limits = self.server.limits().await?;
        let send = |payload| async move {
            match payload {
                CallPayload::Batch(blobs) => self.batch(blobs.into(), limits).await,
                CallPayload::Stream(digest) => self.stream(digest, limits).await,
            }
        };
        concurrently(split_into_calls(blobs, limits).into_iter().map(send)).await.map(drop)
    }

    async fn batch(&self, blobs: Arc<[Digest]>, limits: Limits) -> Result<()> {
        let write = self.server.call("BatchUpdateBlobs", async |connection| {
            let wanted = blobs.clone();
            let requests = self.transfer.with_store(move |store| entries(store, &wanted, limits)).await?;
            let request = BatchUpdateBlobsRequest {
                instance_name: self.server.instance(),
                requests,
                ..Default::default()
            };
            let responses = connection.cas().batch_update_blobs(request).await?.into_inner().responses;
            responses.iter().try_for_each(|entry| check_embedded_status(entry.status.as_ref()))?;
            let confirmed: HashSet<_> =
                responses.iter().map(|entry| parse_digest(entry.digest.as_ref())).collect::<Result<_>>()?;
            if !blobs.iter().all(|blob| confirmed.contains(blob)) {
                return Err(Status::data_loss("the server did not confirm every blob").into());
            }
            Ok(())
        });
        write.await?;
        self.meter.add(total_size(&blobs));
        Ok(())
    }

    async fn stream(&self, digest: Digest, limits: Limits) -> Result<()> {
        let counted = Mutex::new(0);
        let write = self.server.call("ByteStream.Write", async |connection| {
            let ((sender, receiver), sent) = (mpsc::channel(1), Mutex::new(None));
            let mut client = ByteStreamClient::new(connection);
            let feed = async { self.feed(sender, digest, limits, &counted).await.map(|all| *sent.lock() = all) };
            // A server that has the blob by now answers early.
            let committed = tokio::select! {
                Err(error) = feed => return Err(error.into()),
                response = client.write(ReceiverStream::new(receiver)) => response?.into_inner().committed_size,
            };
            let early = if limits.zstd { -1 } else { digest.size() as i64 };
            let is_whole = committed == early || Some(committed) == *sent.lock();
            // Servers differ in what they count, so any other number is only a reason to ask.
            if !is_whole && !self.server.find_missing(vec![digest]).await?.is_empty() {
                return Err(Status::aborted(format!("the server kept {committed} bytes of blob {digest}")).into());
            }
            Ok(())
        });
        write.await?;
        self.meter.advance(&counted, digest.size());
        Ok(())
    }

    /// Sends the chunks of a blob for as long as they are taken. If all were, returns their total size.
    async fn feed(
        &self,
        sender: mpsc::Sender<WriteRequest>,
        digest: Digest,
        limits: Limits,
        counted: &Mutex<u64>,
    ) -> Result<Option<i64>> {
        let resource_name = self.server.resource(&format!("uploads/{}/", uuid()), digest, limits.zstd);
        let length = limits.payload.clamp(MIN_CHUNK, MAX_CHUNK);
        let mut source =
            self.transfer.with_store(move |store| BlobReader::open(store, digest, limits.zstd)).await?;
        let mut write_offset = 0;
        loop {
            let data;
            (data, source) = self.transfer.with_store(move |_| Ok((source.chunk(length)?, source))).await?;
            let (sent, finish_write) = (data.len() as i64, (data.len() as u64) < length);
            let request =
                WriteRequest { resource_name: resource_name.clone(), write_offset, finish_write, data };
            if sender.send(request).await.is_err() {
                return Ok(None);
            }
            write_offset += sent;
            if finish_write {
                return Ok(Some(write_offset));
            }
            self.meter.advance(counted, digest.size() - source.unread());
        }
    }
}

/// The entries of a batch, compressed where that is allowed and makes them smaller.
fn entries(store: &Store, blobs: &[Digest], limits: Limits) -> Result<Vec<Request>> {
    let mut zstd = limits.zstd_batch_updates.then(|| zstd::bulk::Compressor::new(ZSTD_LEVEL).ok()).flatten();
    let entry = |&digest: &Digest| {
        let plain = Request { digest: Some(digest.into()), data: store.read(&digest)?, ..Default::default() };
        Ok(match zstd.as_mut().map(|zstd| zstd.compress(&plain.data)) {
            Some(Ok(data)) if data.len() < plain.data.len() => Request { data, compressor: ZSTD, ..plain },
            _ => plain,
        })
    };
    blobs.iter().map(entry).collect()
}

/// Reads a blob for an upload, compressing it if the server takes that.
enum BlobReader {
    Plain(Take<File>),
    Zstd(zstd::stream::read::Encoder<'static, BufReader<Take<File>>>),
}

impl BlobReader {
    fn open(store: &Store, digest: Digest, zstd: bool) -> Result<Self> {
        let file = store.open_blob(&digest)?.take(digest.size());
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
