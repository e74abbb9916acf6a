//! The ByteStream service, for blobs that are too large for a batch.

use std::io::{Read, Seek, SeekFrom, Write};

use bstd_store::Digest;
use bstd_store::proto::google::bytestream::byte_stream_server::ByteStream;
use bstd_store::proto::google::bytestream::{
    QueryWriteStatusRequest, QueryWriteStatusResponse, ReadRequest, ReadResponse, WriteRequest, WriteResponse,
};
use futures_util::stream::{self, BoxStream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use crate::cas::verify;
use crate::session::{MAX_BLOB_BYTES, Service};
use crate::status::{Reply, Result, internal, invalid, store_error};

const CHUNK_BYTES: u64 = 1 << 20;

#[tonic::async_trait]
impl ByteStream for Service {
    type ReadStream = BoxStream<'static, Result<ReadResponse>>;

    async fn read(&self, request: Request<ReadRequest>) -> Reply<Self::ReadStream> {
        let ReadRequest { resource_name, read_offset, read_limit } = request.into_inner();
        let blob = named_blob(&resource_name)?;
        let offset = u64::try_from(read_offset).ok().filter(|offset| *offset <= blob.size());
        let (Some(offset), Ok(limit)) = (offset, u64::try_from(read_limit)) else {
            return Err(Status::out_of_range(format!("The range is outside {blob}")));
        };
        let opened = self.run_blocking(move |session| {
            session.fetch_blob(blob)?;
            let mut file = session.store.open_blob(&blob).map_err(store_error)?;
            file.seek(SeekFrom::Start(offset)).map_err(internal)?;
            Ok(file.take(if limit == 0 { u64::MAX } else { limit }))
        });
        let chunks = stream::try_unfold((self.clone(), opened.await?), |(service, mut file)| async move {
            let read = service.run_blocking(move |_| {
                let mut data = Vec::new();
                file.by_ref().take(CHUNK_BYTES).read_to_end(&mut data).map_err(internal)?;
                Ok((data, file))
            });
            let (data, file) = read.await?;
            Ok((!data.is_empty()).then_some((ReadResponse { data }, (service, file))))
        });
        Ok(Response::new(chunks.boxed()))
    }

    async fn write(&self, request: Request<Streaming<WriteRequest>>) -> Reply<WriteResponse> {
        let mut chunks = request.into_inner();
        let unfinished = || invalid("The upload ended before it was finished");
        let mut chunk = chunks.message().await?.ok_or_else(unfinished)?;
        let (blob, name) = (named_blob(&chunk.resource_name)?, chunk.resource_name.clone());
        if blob.size() > MAX_BLOB_BYTES {
            return Err(invalid(format!("A blob holds at most {MAX_BLOB_BYTES} bytes")));
        }
        if self.run_blocking(move |session| Ok(session.store.reuse_blob(&blob))).await? {
            return Ok(Response::new(WriteResponse { committed_size: blob.size() as i64 }));
        }
        let mut file =
            self.run_blocking(|session| tempfile::tempfile_in(&session.scratch).map_err(internal)).await?;
        let mut committed_size = 0;
        loop {
            let WriteRequest { write_offset, data, finish_write, resource_name } = chunk;
            if !resource_name.is_empty() && resource_name != name {
                return Err(invalid(format!("The upload is of {name:?}, not of {resource_name:?}")));
            }
            if write_offset != committed_size {
                return Err(invalid(format!("The upload is at {committed_size}, not at {write_offset}")));
            }
            committed_size += data.len() as i64;
            if committed_size as u64 > blob.size() {
                return Err(invalid(format!("The data sent as {blob} is longer than that")));
            }
            file = self.run_blocking(move |_| file.write_all(&data).map(|()| file).map_err(internal)).await?;
            if finish_write {
                break;
            }
            chunk = chunks.message().await?.ok_or_else(unfinished)?;
        }
        let stored = self.run_blocking(move |session| {
            verify(blob, file.rewind().and_then(|()| Digest::of_reader(&file)).map_err(internal)?)?;
            file.rewind().map_err(internal)?;
            session.store.put_reader(file).map_err(store_error)
        });
        stored.await.map(|_| Response::new(WriteResponse { committed_size }))
    }

    /// Reports only complete blobs. A broken upload leaves nothing, and starts again from its beginning.
    async fn query_write_status(
        &self,
        request: Request<QueryWriteStatusRequest>,
    ) -> Reply<QueryWriteStatusResponse> {
        self.handle_unary(request, |session, request| {
            let blob = named_blob(&request.resource_name)?;
            if !session.store.reuse_blob(&blob) {
                return Err(Status::not_found(format!("Nothing of {blob} has been kept")));
            }
            Ok(QueryWriteStatusResponse { committed_size: blob.size() as i64, complete: true })
        })
        .await
    }
}

/// Parses the digest in a resource name of the form `[...]/blobs/HASH/SIZE[/...]`.
fn named_blob(resource: &str) -> Result<Digest> {
    let parts: Vec<_> = resource.split('/').skip_while(|part| *part != "blobs").skip(1).take(2).collect();
    parts.join("/").parse().map_err(|_| invalid(format!("{resource:?} names no uncompressed blob")))
}
