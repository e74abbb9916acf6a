//! Bringing blobs into the store.

use std::collections::HashSet;
use std::io::{self, Write};
use std::sync::Arc;

use bstd_store::proto::BatchReadBlobsRequest;
use bstd_store::proto::google::bytestream::ReadRequest;
use bstd_store::proto::google::bytestream::byte_stream_client::ByteStreamClient;
use bstd_store::{Digest, IncomingBlob, Store, StoreError};
use parking_lot::Mutex;

use crate::batches::{CallPayload, concurrently, split_into_calls, total_size};
use crate::connection::MAX_RESPONSE;
use crate::content::{TreeWalk, distinct, is_empty, messages};
use crate::error::{AttemptError, check_embedded_status, parse_digest};
use crate::limits::{Limits, ZSTD};
use crate::transfer::ProgressMeter;
use crate::{Content, Direction, RemoteError, Result, Server, Transfer};

impl Server {
    /// Fetches what the store lacks of `content`, and returns its size.
    pub fn download(&self, transfer: &Transfer, content: &Content) -> Result<u64> {
        let download = Download { server: self, transfer, meter: transfer.meter(Direction::Down) };
        transfer.run(async {
            let mut blobs = download.directories(&content.trees).await?;
            blobs.extend(&content.blobs);
            download.blobs(blobs).await
        })?;
        Ok(download.meter.finish())
    }

    /// Fetches only the directories of a tree, so that [`Store::load_tree`] works.
    pub fn download_directories(&self, transfer: &Transfer, root: Digest) -> Result<()> {
        let download = Download { server: self, transfer, meter: transfer.meter(Direction::Down) };
        transfer.run(download.directories(&[root]))?;
        download.meter.finish();
        Ok(())
    }

    /// The name of a blob for the ByteStream API, below the instance and `folder`.
    pub(crate) fn resource(&self, folder: &str, digest: Digest, zstd: bool) -> String {
        let instance = self.instance();
        let separator = if instance.is_empty() { "" } else { "/" };
        let kind = if zstd { "compressed-blobs/zstd" } else { "blobs" };
        format!("{instance}{separator}{folder}{kind}/{digest}")
    }
}

struct Download<'a> {
    server: &'a Server,
    transfer: &'a Transfer,
    meter: ProgressMeter,
}

impl Download<'_> {
    /// Fetches the directories of trees, and returns the files of those that are not complete.
    async fn directories(&self, roots: &[Digest]) -> Result<Vec<Digest>> {
        let mut walk = TreeWalk::new(roots);
        while !walk.level.is_empty() {
            self.blobs(walk.level.clone()).await?;
            let descend = move |store: &Arc<Store>| {
                walk.level.retain(|tree| !store.has_tree(tree));
                walk.descend(store)?;
                Ok(walk)
            };
            walk = self.transfer.with_store(descend).await?;
        }
        Ok(walk.files)
    }

    async fn blobs(&self, blobs: Vec<Digest>) -> Result<()> {
        let missing = self.transfer.with_store(|store| missing_locally(store, blobs)).await?;
        if missing.is_empty() {
            return Ok(());
        }
        self.meter.expect(total_size(&missing));
        let limits = self.server.limits().await?;
        let fetch = |payload| async move {
            match payload {
                CallPayload::Batch(blobs) => self.batch(&blobs, limits).await,
                CallPayload::Stream(digest) => self.stream(digest, limits).await,
            }
        };
        concurrently(split_into_calls(missing, limits).into_iter().map(fetch)).await.map(drop)
    }

    async fn batch(&self, blobs: &[Digest], limits: Limits) -> Result<()> {
        let read = self.server.call("BatchReadBlobs", async |connection| {
            let request = BatchReadBlobsRequest {
                instance_name: self.server.instance(),
                digests: messages(blobs),
                acceptable_compressors: limits.zstd.then_some(ZSTD).into_iter().collect(),
                ..Default::default()
            };
            let mut wanted: HashSet<_> = blobs.iter().copied().collect();
            let mut received = Vec::new();
            for entry in connection.cas().batch_read_blobs(request).await?.into_inner().responses {
                let digest = parse_digest(entry.digest.as_ref())?;
                if wanted.remove(&digest) {
                    check_embedded_status(entry.status.as_ref())
                        .map_err(|status| AttemptError::reading(digest, status))?;
                    received.push((digest, entry));
                }
            }
            wanted.into_iter().next().map_or(Ok(received), |digest| Err(RemoteError::Missing(digest).into()))
        });
        let received = read.await?;
        let keep = |store: &Arc<Store>| {
            received.into_iter().try_for_each(|(digest, entry)| {
                BlobWriter::new(store, digest, entry.compressor == ZSTD)?.write(&entry.data)?.finish()
            })
        };
        self.transfer.with_store(keep).await?;
        self.meter.add(total_size(blobs));
        Ok(())
    }

    async fn stream(&self, digest: Digest, limits: Limits) -> Result<()> {
        let counted = Mutex::new(0);
        let read = self.server.call("ByteStream.Read", async |connection| {
            let failure = |status| AttemptError::reading(digest, status);
            let resource_name = self.server.resource("", digest, limits.zstd);
            let mut client = ByteStreamClient::new(connection).max_decoding_message_size(MAX_RESPONSE);
            let response = client.read(ReadRequest { resource_name, ..Default::default() }).await;
            let mut chunks = response.map_err(failure)?.into_inner();
            let mut writer =
                self.transfer.with_store(move |store| BlobWriter::new(store, digest, limits.zstd)).await?;
            while let Some(chunk) = chunks.message().await.map_err(failure)? {
                writer = self.transfer.with_store(move |_| writer.write(&chunk.data)).await?;
                self.meter.advance(&counted, writer.received());
            }
            Ok(writer)
        });
        let writer = read.await?;
        self.transfer.with_store(|_| writer.finish()).await
    }
}

/// The blobs that have to come from a server. The empty blob is simply made.
fn missing_locally(store: &Store, blobs: Vec<Digest>) -> Result<Vec<Digest>> {
    let mut blobs = distinct(blobs);
    blobs.retain(|digest| !store.reuse_blob(digest));
    if let Some(position) = blobs.iter().position(is_empty) {
        blobs.swap_remove(position);
        store.put_bytes(b"")?;
    }
    Ok(blobs)
}

/// Writes a blob to the store, decompressing it if need be. The output cannot outgrow the digest's size.
enum BlobWriter {
    Plain(IncomingBlob),
    Zstd(zstd::stream::write::Decoder<'static, IncomingBlob>),
}

impl BlobWriter {
    fn new(store: &Arc<Store>, digest: Digest, zstd: bool) -> Result<Self> {
        let blob = store.receive(digest)?;
        if !zstd {
            return Ok(Self::Plain(blob));
        }
        Ok(Self::Zstd(zstd::stream::write::Decoder::new(blob).map_err(StoreError::Stream)?))
    }

    fn blob(&self) -> &IncomingBlob {
        match self {
            Self::Plain(blob) => blob,
            Self::Zstd(decoder) => decoder.get_ref(),
        }
    }

    fn received(&self) -> u64 {
        self.blob().received()
    }

    fn write(mut self, data: &[u8]) -> Result<Self> {
        let written = match &mut self {
            Self::Plain(blob) => blob.write_all(data),
            Self::Zstd(decoder) => decoder.write_all(data).and_then(|()| decoder.flush()),
        };
        match written.map_err(io::Error::downcast::<StoreError>) {
            Ok(()) => Ok(self),
            Err(Ok(error)) => Err(receive_error(error)),
            Err(Err(error)) => Err(RemoteError::Corrupt(format!("blob {}: {error}", self.blob().digest()))),
        }
    }

    fn finish(self) -> Result<()> {
        match self {
            Self::Plain(blob) => blob.finish().map_err(receive_error),
            Self::Zstd(decoder) => decoder.into_inner().finish().map_err(receive_error),
        }
    }
}

/// Converts an error in storing a download. A corrupt blob is the server's fault, not the store's.
fn receive_error(error: StoreError) -> RemoteError {
    match error {
        StoreError::Corrupt { digest, problem } => RemoteError::Corrupt(format!("blob {digest}: {problem}")),
        other => other.into(),
    }
}
