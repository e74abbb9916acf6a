//! Bringing blobs into the store.

use std::collections::HashSet;
use std::sync::Arc;

use bstd_store::proto::BatchReadBlobsRequest;
use bstd_store::{Digest, Store};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;

use crate::batches::{CONCURRENCY, CallPayload, concurrently, split_into_calls, total_size};
use crate::blob_writer::BlobWriter;
use crate::content::{TreeWalk, distinct, is_empty, messages};
use crate::error::{AttemptError, check_embedded_status, parse_digest};
use crate::limits::ZSTD;
use crate::transfer::ProgressMeter;
use crate::{Content, Direction, RemoteError, Result, Server, Transfer};

/// The most that one batch asks for. A batch that is interrupted starts again.
const MAX_BATCH_BYTES: u64 = 512 << 10;

impl Server {
    /// Fetches what the store lacks of `content`, and returns its size.
    pub fn download(&self, transfer: &Transfer, content: &Content) -> Result<u64> {
        let download = Download::new(self, transfer);
        transfer.run(download.content(content))?;
        Ok(download.meter.finish())
    }

    /// Fetches only the directories of a tree, so that [`Store::load_tree`] works.
    pub fn download_directories(&self, transfer: &Transfer, root: Digest) -> Result<()> {
        let download = Download::new(self, transfer);
        transfer.run(download.directories(&[root], async |_| Ok(())))?;
        download.meter.finish();
        Ok(())
    }

    /// Fetches the `blobs` of `content`, and the directories of its trees without their files. What the server
    /// lacks is left out, so that many artifacts can share the calls.
    pub fn download_available(&self, transfer: &Transfer, content: &Content) -> Result<()> {
        let download = Download { skips_missing: true, ..Download::new(self, transfer) };
        let directories = download.directories(&content.trees, async |_| Ok(()));
        transfer.run(async { tokio::try_join!(directories, download.blobs(content.blobs.clone())) })?;
        download.meter.finish();
        Ok(())
    }
}

struct Download<'a> {
    server: &'a Server,
    transfer: &'a Transfer,
    meter: ProgressMeter,
    skips_missing: bool,
}

impl<'a> Download<'a> {
    fn new(server: &'a Server, transfer: &'a Transfer) -> Self {
        Self { server, transfer, meter: transfer.meter(Direction::Down), skips_missing: false }
    }

    /// Fetches the files of each level of the trees while it asks for the next level.
    async fn content(&self, content: &Content) -> Result<()> {
        let (sender, receiver) = mpsc::unbounded_channel();
        let walk = async move {
            let mut seen = HashSet::new();
            let mut queue = async |mut blobs: Vec<Digest>| {
                blobs.retain(|blob| seen.insert(*blob));
                let _ = sender.send(self.plan(blobs).await?);
                Ok(())
            };
            queue(content.blobs.clone()).await?;
            self.directories(&content.trees, queue).await
        };
        let payloads = UnboundedReceiverStream::new(receiver).flat_map(stream::iter).map(Ok);
        tokio::try_join!(walk, payloads.try_for_each_concurrent(CONCURRENCY, |it| self.fetch(it))).map(drop)
    }

    /// Fetches the directories of trees, and passes the files of those that are not complete to `on_files`.
    async fn directories(
        &self,
        roots: &[Digest],
        mut on_files: impl AsyncFnMut(Vec<Digest>) -> Result<()>,
    ) -> Result<()> {
        let (mut walk, skips_missing) = (TreeWalk::new(roots), self.skips_missing);
        while !walk.level.is_empty() {
            self.blobs(walk.level.clone()).await?;
            let descend = move |store: &Arc<Store>| {
                walk.level.retain(|tree| (!skips_missing || store.has_blob(tree)) && !store.has_tree(tree));
                walk.descend(store)?;
                Ok(walk)
            };
            walk = self.transfer.with_store(descend).await?;
            on_files(std::mem::take(&mut walk.files)).await?;
        }
        Ok(())
    }

    async fn blobs(&self, blobs: Vec<Digest>) -> Result<()> {
        concurrently(self.plan(blobs).await?.into_iter().map(|payload| self.fetch(payload))).await.map(drop)
    }

    /// The calls for those of `blobs` that the store lacks.
    async fn plan(&self, blobs: Vec<Digest>) -> Result<Vec<CallPayload>> {
        if blobs.is_empty() {
            return Ok(Vec::new());
        }
        let missing = self.transfer.with_store(|store| missing_locally(store, blobs)).await?;
        if missing.is_empty() {
            return Ok(Vec::new());
        }
        self.meter.expect(total_size(&missing));
        Ok(split_into_calls(missing, self.server.limits().await?.payload.min(MAX_BATCH_BYTES)))
    }

    async fn fetch(&self, payload: CallPayload) -> Result<()> {
        let zstd = self.server.limits().await?.zstd;
        let fetched = match payload {
            CallPayload::Batch(blobs) => self.batch(&blobs, zstd).await,
            CallPayload::Stream(digest) => {
                self.server.read_stream(self.transfer, &self.meter, digest, zstd).await
            }
        };
        match fetched {
            Err(RemoteError::Missing(_)) if self.skips_missing => Ok(()),
            fetched => fetched,
        }
    }

    async fn batch(&self, blobs: &[Digest], zstd: bool) -> Result<()> {
        let read = self.server.call_holding("BatchReadBlobs", total_size(blobs), async |connection| {
            let request = BatchReadBlobsRequest {
                instance_name: self.server.instance(),
                digests: messages(blobs),
                acceptable_compressors: zstd.then_some(ZSTD).into_iter().collect(),
                ..Default::default()
            };
            let mut wanted: HashSet<_> = blobs.iter().copied().collect();
            let mut received = Vec::new();
            for entry in connection.cas().batch_read_blobs(request).await?.into_inner().responses {
                let digest = parse_digest(entry.digest.as_ref())?;
                match check_embedded_status(entry.status.as_ref()) {
                    Err(status) if wanted.contains(&digest) && status.code() != tonic::Code::NotFound => {
                        return Err(AttemptError::from(status));
                    }
                    Ok(()) if wanted.remove(&digest) => received.push((digest, entry)),
                    _ => {}
                }
            }
            let keep = |store: &Arc<Store>| {
                received.into_iter().try_for_each(|(digest, entry)| {
                    BlobWriter::new(store, digest, entry.compressor == ZSTD)?.write(&entry.data)?.finish()
                })
            };
            self.transfer.with_store(keep).await?;
            Ok(wanted.into_iter().next())
        });
        let missing = read.await?;
        self.server.in_flight.add_delivered(total_size(blobs));
        self.meter.add(total_size(blobs));
        missing.map_or(Ok(()), |digest| Err(RemoteError::Missing(digest)))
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
