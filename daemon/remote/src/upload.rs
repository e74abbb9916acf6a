//! Sending blobs from the store.

use std::collections::HashSet;
use std::sync::Arc;

use bstd_store::proto::batch_update_blobs_request::Request;
use bstd_store::proto::{BatchUpdateBlobsRequest, FindMissingBlobsRequest};
use bstd_store::{Digest, Store};
use tonic::Status;

use crate::batches::{CallPayload, concurrently, split_into_calls, total_size};
use crate::content::{TreeWalk, distinct, is_empty, messages};
use crate::error::{check_embedded_status, parse_digest};
use crate::limits::{Limits, ZSTD, ZSTD_LEVEL};
use crate::transfer::ProgressMeter;
use crate::{Content, Direction, Result, Server, Transfer};

/// The most digests in one `FindMissingBlobs` call: about 600 kB.
const DIGESTS_PER_QUERY: usize = 8192;
/// The most that one batch holds. Small batches let many run at once in the same memory.
const MAX_BATCH_BYTES: u64 = 240 << 10;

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

    pub(crate) async fn find_missing(&self, blobs: Vec<Digest>) -> Result<Vec<Digest>> {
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
                CallPayload::Stream(digest) => {
                    self.server.write_stream(self.transfer, &self.meter, digest, limits).await
                }
            }
        };
        concurrently(split_into_calls(blobs, limits.payload.min(MAX_BATCH_BYTES)).into_iter().map(send))
            .await
            .map(drop)
    }

    async fn batch(&self, blobs: Arc<[Digest]>, limits: Limits) -> Result<()> {
        // The encoded message grows by doubling.
        let write =
            self.server.call_holding("BatchUpdateBlobs", 2 * total_size(&blobs), async |connection| {
                let wanted = blobs.clone();
                let requests = self.transfer.with_store(move |store| entries(store, &wanted, limits)).await?;
                let request = BatchUpdateBlobsRequest {
                    instance_name: self.server.instance(),
                    requests,
                    ..Default::default()
                };
                let responses = connection.cas().batch_update_blobs(request).await?.into_inner().responses;
                responses.iter().try_for_each(|entry| check_embedded_status(entry.status.as_ref()))?;
                let confirmed: HashSet<_> = responses
                    .iter()
                    .map(|entry| parse_digest(entry.digest.as_ref()))
                    .collect::<Result<_>>()?;
                if !blobs.iter().all(|blob| confirmed.contains(blob)) {
                    return Err(Status::data_loss("the server did not confirm every blob").into());
                }
                Ok(())
            });
        write.await?;
        self.server.in_flight.add_delivered(total_size(&blobs));
        self.meter.add(total_size(&blobs));
        Ok(())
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
