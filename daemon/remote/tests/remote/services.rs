//! The mock's answers.

use bstd_store::Digest;
use bstd_store::proto::asset::fetch_server::Fetch;
use bstd_store::proto::asset::{
    FetchBlobRequest, FetchBlobResponse, FetchDirectoryRequest, FetchDirectoryResponse,
};
use bstd_store::proto::capabilities_server::Capabilities;
use bstd_store::proto::content_addressable_storage_server::ContentAddressableStorage;
use bstd_store::proto::execution_server::Execution;
use bstd_store::proto::google::bytestream::byte_stream_server::ByteStream;
use bstd_store::proto::google::bytestream::*;
use bstd_store::proto::google::longrunning::{Operation, operation};
use bstd_store::proto::google::protobuf::Any;
use bstd_store::proto::google::rpc;
use bstd_store::proto::{self, *};
use futures_util::stream::{self, BoxStream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use crate::mock::{Backend, INSTANCE, Resuming};

const ZSTD: i32 = compressor::Value::Zstd as i32;

type Reply<T> = Result<Response<T>, Status>;
type Replies<T> = BoxStream<'static, Result<T, Status>>;

fn parse(digest: &proto::Digest) -> Digest {
    digest.try_into().unwrap()
}

/// The blob that a resource name stands for, and whether it is compressed.
fn resource(name: &str) -> (Digest, bool) {
    let parts: Vec<_> = name.strip_prefix(INSTANCE).unwrap().split('/').collect();
    let (["", "uploads", _, rest @ ..] | ["", rest @ ..]) = &parts[..] else { panic!("{name}") };
    match rest {
        ["blobs", digest @ ..] => (digest.join("/").parse().unwrap(), false),
        ["compressed-blobs", "zstd", digest @ ..] => (digest.join("/").parse().unwrap(), true),
        _ => panic!("{name}"),
    }
}

fn status_of<T>(result: &Result<T, Status>) -> Option<rpc::Status> {
    result.as_ref().err().map(|status| rpc::Status { code: status.code().into(), ..Default::default() })
}

impl Backend {
    fn count(&self, digest: Digest, wire: &[u8], zstd: bool) {
        assert!(self.options.zstd || !zstd);
        let mut state = self.state.lock();
        state.moved.push(digest);
        state.wire_bytes += wire.len();
    }

    fn give(&self, digest: Digest, zstd: bool) -> Result<Vec<u8>, Status> {
        let data = self.state.lock().blobs.get(&digest).cloned().ok_or_else(|| Status::not_found(""))?;
        let wire = if zstd { zstd::encode_all(&*data, 1).unwrap() } else { data };
        self.count(digest, &wire, zstd);
        Ok(wire)
    }

    fn take(&self, digest: Digest, wire: Vec<u8>, zstd: bool) {
        self.count(digest, &wire, zstd);
        let data = if zstd { zstd::decode_all(&*wire).unwrap() } else { wire };
        assert_eq!(Digest::of(&data), digest);
        self.state.lock().blobs.insert(digest, data);
    }

    fn offset(&self, asked: i64, zstd: bool) -> Result<usize, Status> {
        match self.options.resuming {
            Resuming::Uncompressed if !zstd => Ok(asked as usize),
            Resuming::Uncompressed | Resuming::Refused if asked > 0 => {
                Err(Status::invalid_argument("no offsets"))
            }
            _ => Ok(0),
        }
    }

    async fn hang_if_told(&self) {
        let hang = self.state.lock().hang.take();
        if let Some(hung) = hang {
            let _ = hung.send(());
            std::future::pending().await
        }
    }
}

#[tonic::async_trait]
impl Capabilities for Backend {
    async fn get_capabilities(&self, _: Request<GetCapabilitiesRequest>) -> Reply<ServerCapabilities> {
        let compressors = Vec::from_iter(self.options.zstd.then_some(ZSTD));
        let cache = CacheCapabilities {
            max_batch_total_size_bytes: self.options.limit.unwrap() as i64,
            digest_functions: self.state.lock().digest_functions.clone(),
            supported_compressors: compressors.clone(),
            supported_batch_update_compressors: compressors,
            ..Default::default()
        };
        Ok(ServerCapabilities { cache_capabilities: Some(cache), ..Default::default() }.into())
    }
}

#[tonic::async_trait]
impl ContentAddressableStorage for Backend {
    type GetTreeStream = Replies<GetTreeResponse>;
    type GetChunkMappingStream = Replies<GetChunkMappingResponse>;

    async fn find_missing_blobs(
        &self,
        request: Request<FindMissingBlobsRequest>,
    ) -> Reply<FindMissingBlobsResponse> {
        assert_eq!(request.get_ref().instance_name, INSTANCE);
        let mut missing_blob_digests = request.into_inner().blob_digests;
        missing_blob_digests.retain(|digest| !self.state.lock().blobs.contains_key(&parse(digest)));
        Ok(FindMissingBlobsResponse { missing_blob_digests }.into())
    }

    async fn batch_update_blobs(
        &self,
        request: Request<BatchUpdateBlobsRequest>,
    ) -> Reply<BatchUpdateBlobsResponse> {
        assert_eq!(request.get_ref().instance_name, INSTANCE);
        if self.options.read_only {
            return Err(Status::permission_denied("read only"));
        }
        let answer = |entry: batch_update_blobs_request::Request| {
            self.take(parse(entry.digest.as_ref().unwrap()), entry.data, entry.compressor == ZSTD);
            let digest = self.state.lock().confirms.map(Into::into).or(entry.digest);
            batch_update_blobs_response::Response { digest, status: None }
        };
        Ok(BatchUpdateBlobsResponse {
            responses: request.into_inner().requests.into_iter().map(answer).collect(),
        }
        .into())
    }

    async fn batch_read_blobs(
        &self,
        request: Request<BatchReadBlobsRequest>,
    ) -> Reply<BatchReadBlobsResponse> {
        let request = request.into_inner();
        assert_eq!(request.instance_name, INSTANCE);
        let compressor = request.acceptable_compressors.first().copied().unwrap_or_default();
        let answer = |digest| {
            let data = self.give(parse(&digest), compressor == ZSTD);
            let status = status_of(&data);
            batch_read_blobs_response::Response {
                digest: Some(digest),
                data: data.unwrap_or_default(),
                compressor,
                status,
            }
        };
        Ok(BatchReadBlobsResponse { responses: request.digests.into_iter().map(answer).collect() }.into())
    }

    async fn get_tree(&self, _: Request<GetTreeRequest>) -> Reply<Self::GetTreeStream> {
        unsupported()
    }

    async fn split_blob(&self, _: Request<SplitBlobRequest>) -> Reply<SplitBlobResponse> {
        unsupported()
    }

    async fn splice_blob(&self, _: Request<SpliceBlobRequest>) -> Reply<SpliceBlobResponse> {
        unsupported()
    }

    async fn get_chunk_mapping(
        &self,
        _: Request<GetChunkMappingRequest>,
    ) -> Reply<Self::GetChunkMappingStream> {
        unsupported()
    }

    async fn register_chunk_mapping(
        &self,
        _: Request<Streaming<RegisterChunkMappingRequest>>,
    ) -> Reply<RegisterChunkMappingResponse> {
        unsupported()
    }
}

#[tonic::async_trait]
impl ByteStream for Backend {
    type ReadStream = Replies<ReadResponse>;

    async fn read(&self, request: Request<ReadRequest>) -> Reply<Self::ReadStream> {
        let (digest, zstd) = resource(&request.get_ref().resource_name);
        let offset = self.offset(request.get_ref().read_offset, zstd)?;
        let chunks: Vec<_> = self.give(digest, zstd)?[offset..].chunks(50_000).map(<[u8]>::to_vec).collect();
        let backend = self.clone();
        let reply = move |(index, data)| {
            let backend = backend.clone();
            async move {
                if index > 2 {
                    backend.hang_if_told().await;
                }
                Ok(ReadResponse { data })
            }
        };
        Ok(stream::iter(chunks).enumerate().then(reply).boxed().into())
    }

    async fn write(&self, request: Request<Streaming<WriteRequest>>) -> Reply<WriteResponse> {
        let (mut chunks, mut start) = (request.into_inner(), None);
        while let Some(chunk) = chunks.message().await? {
            let (digest, zstd) = resource(&chunk.resource_name);
            if *start.get_or_insert(chunk.write_offset) > 0 && self.options.resuming != Resuming::Uncompressed
            {
                return Err(Status::invalid_argument("no offsets"));
            }
            self.offset(start.unwrap(), zstd)?;
            let early_end = self.state.lock().early_end.clone();
            if let Some((committed_size, data)) = early_end {
                self.state.lock().blobs.extend(data.map(|data| (digest, data)));
                return Ok(WriteResponse { committed_size }.into());
            }
            {
                let mut state = self.state.lock();
                let wire = state.uploads.entry(chunk.resource_name.clone()).or_default();
                // The last chunks of a broken connection may arrive after the client has asked.
                let offset = chunk.write_offset as usize;
                wire.extend(chunk.data.get(wire.len().checked_sub(offset).unwrap()..).unwrap_or_default());
            }
            if chunk.finish_write {
                let wire = self.state.lock().uploads[&chunk.resource_name].clone();
                let committed_size = wire.len() as i64;
                self.take(digest, wire, zstd);
                return Ok(WriteResponse { committed_size }.into());
            }
            self.hang_if_told().await;
        }
        Err(Status::invalid_argument("the write was not finished"))
    }

    async fn query_write_status(
        &self,
        request: Request<QueryWriteStatusRequest>,
    ) -> Reply<QueryWriteStatusResponse> {
        if self.options.resuming == Resuming::Refused {
            return unsupported();
        }
        let size = self.state.lock().uploads.get(&request.get_ref().resource_name).map(Vec::len);
        let committed_size = size.ok_or_else(|| Status::not_found(""))? as i64;
        Ok(QueryWriteStatusResponse { committed_size, complete: false }.into())
    }
}

#[tonic::async_trait]
impl Fetch for Backend {
    async fn fetch_blob(&self, _: Request<FetchBlobRequest>) -> Reply<FetchBlobResponse> {
        Ok(self.state.lock().asset.clone().into())
    }

    async fn fetch_directory(&self, _: Request<FetchDirectoryRequest>) -> Reply<FetchDirectoryResponse> {
        unsupported()
    }
}

#[tonic::async_trait]
impl Execution for Backend {
    type ExecuteStream = Replies<Operation>;
    type WaitExecutionStream = Replies<Operation>;

    async fn execute(&self, request: Request<ExecuteRequest>) -> Reply<Self::ExecuteStream> {
        self.hang_if_told().await;
        let mut state = self.state.lock();
        state.executed.push(parse(request.get_ref().action_digest.as_ref().unwrap()));
        let success = ExecuteResponse { result: Some(ActionResult::default()), ..Default::default() };
        let value = state.responses.pop_front().unwrap_or(success).encode_to_vec();
        let result = Some(operation::Result::Response(Any { value, ..Default::default() }));
        Ok(stream::iter([Ok(Operation { done: true, result, ..Default::default() })]).boxed().into())
    }

    async fn wait_execution(&self, _: Request<WaitExecutionRequest>) -> Reply<Self::WaitExecutionStream> {
        unsupported()
    }
}

fn unsupported<T>() -> Reply<T> {
    Err(Status::unimplemented(""))
}
