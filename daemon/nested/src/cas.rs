//! The Capabilities and ContentAddressableStorage services.

use bstd_store::Digest;
use bstd_store::proto::capabilities_server::Capabilities;
use bstd_store::proto::content_addressable_storage_server::ContentAddressableStorage;
use bstd_store::proto::{self, batch_read_blobs_response, batch_update_blobs_response};
use futures_util::stream::{self, BoxStream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use crate::outputs::NODE_PROPERTIES;
use crate::session::{MAX_BATCH_BYTES, MAX_BLOB_BYTES, Service, Session};
use crate::status::{Reply, Result, check_function, digest, embedded_status, invalid, store_error};
use crate::trees::TreePages;

#[tonic::async_trait]
impl Capabilities for Service {
    async fn get_capabilities(
        &self,
        _: Request<proto::GetCapabilitiesRequest>,
    ) -> Reply<proto::ServerCapabilities> {
        let sha256 = proto::digest_function::Value::Sha256.into();
        let update_enabled = self.0.may_update_action_cache;
        let mut capabilities = proto::ServerCapabilities {
            cache_capabilities: Some(proto::CacheCapabilities {
                digest_functions: vec![sha256],
                action_cache_update_capabilities: Some(proto::ActionCacheUpdateCapabilities {
                    update_enabled,
                }),
                max_batch_total_size_bytes: MAX_BATCH_BYTES as i64,
                max_cas_blob_size_bytes: MAX_BLOB_BYTES as i64,
                symlink_absolute_path_strategy: proto::symlink_absolute_path_strategy::Value::Allowed.into(),
                ..Default::default()
            }),
            execution_capabilities: Some(proto::ExecutionCapabilities {
                digest_function: sha256,
                digest_functions: vec![sha256],
                exec_enabled: true,
                supported_node_properties: NODE_PROPERTIES.map(String::from).into(),
                ..Default::default()
            }),
            ..Default::default()
        };
        capabilities.low_api_version.get_or_insert_default().major = 2;
        let highest = capabilities.high_api_version.get_or_insert_default();
        (highest.major, highest.minor) = (2, 2);
        Ok(Response::new(capabilities))
    }
}

#[tonic::async_trait]
impl ContentAddressableStorage for Service {
    type GetTreeStream = BoxStream<'static, Result<proto::GetTreeResponse>>;
    type GetChunkMappingStream = stream::Empty<Result<proto::GetChunkMappingResponse>>;

    async fn find_missing_blobs(
        &self,
        request: Request<proto::FindMissingBlobsRequest>,
    ) -> Reply<proto::FindMissingBlobsResponse> {
        self.handle_unary(request, |session, request| {
            check_function(request.digest_function)?;
            let mut missing = digests(&request.blob_digests)?;
            missing.retain(|blob| !session.store.reuse_blob(blob));
            Ok(proto::FindMissingBlobsResponse {
                missing_blob_digests: missing.into_iter().map(Into::into).collect(),
            })
        })
        .await
    }

    async fn batch_update_blobs(
        &self,
        request: Request<proto::BatchUpdateBlobsRequest>,
    ) -> Reply<proto::BatchUpdateBlobsResponse> {
        self.handle_unary(request, |session, request| {
            check_function(request.digest_function)?;
            let responses = request.requests.into_iter().map(|blob| batch_update_blobs_response::Response {
                status: embedded_status(&put(session, blob.digest.as_ref(), &blob.data)),
                digest: blob.digest,
            });
            Ok(proto::BatchUpdateBlobsResponse { responses: responses.collect() })
        })
        .await
    }

    async fn batch_read_blobs(
        &self,
        request: Request<proto::BatchReadBlobsRequest>,
    ) -> Reply<proto::BatchReadBlobsResponse> {
        self.handle_unary(request, |session, request| {
            check_function(request.digest_function)?;
            let sizes = request.digests.iter().map(|blob| blob.size_bytes.try_into().unwrap_or(0));
            if sizes.fold(0, u64::saturating_add) > MAX_BATCH_BYTES {
                return Err(invalid(format!("A batch holds at most {MAX_BATCH_BYTES} bytes")));
            }
            let responses = request.digests.into_iter().map(|blob| {
                let data = digest(Some(&blob)).and_then(|blob| session.read(blob));
                batch_read_blobs_response::Response {
                    digest: Some(blob),
                    status: embedded_status(&data),
                    data: data.unwrap_or_default(),
                    ..Default::default()
                }
            });
            Ok(proto::BatchReadBlobsResponse { responses: responses.collect() })
        })
        .await
    }

    async fn get_tree(&self, request: Request<proto::GetTreeRequest>) -> Reply<Self::GetTreeStream> {
        let pages = self.handle_unary(request, |session, request| {
            check_function(request.digest_function)?;
            TreePages::new(
                session,
                digest(request.root_digest.as_ref())?,
                request.page_size,
                &request.page_token,
            )
        });
        let start = (self.clone(), pages.await?.into_inner());
        let pages = stream::try_unfold(start, |(service, mut pages)| async move {
            let (page, pages) =
                service.run_blocking(move |session| Ok((pages.next(session)?, pages))).await?;
            Ok(page.map(|page| (page, (service, pages))))
        });
        Ok(Response::new(pages.boxed()))
    }

    async fn split_blob(&self, _: Request<proto::SplitBlobRequest>) -> Reply<proto::SplitBlobResponse> {
        no_chunks()
    }

    async fn splice_blob(&self, _: Request<proto::SpliceBlobRequest>) -> Reply<proto::SpliceBlobResponse> {
        no_chunks()
    }

    async fn get_chunk_mapping(
        &self,
        _: Request<proto::GetChunkMappingRequest>,
    ) -> Reply<Self::GetChunkMappingStream> {
        no_chunks()
    }

    async fn register_chunk_mapping(
        &self,
        _: Request<Streaming<proto::RegisterChunkMappingRequest>>,
    ) -> Reply<proto::RegisterChunkMappingResponse> {
        no_chunks()
    }
}

fn no_chunks<T>() -> Reply<T> {
    Err(Status::unimplemented("Blobs are not split into chunks"))
}

pub(crate) fn digests(messages: &[proto::Digest]) -> Result<Vec<Digest>> {
    messages.iter().map(|message| digest(Some(message))).collect()
}

pub(crate) fn verify(claimed: Digest, found: Digest) -> Result<()> {
    if claimed == found { Ok(()) } else { Err(invalid(format!("The data sent as {claimed} is {found}"))) }
}

fn put(session: &Session, claimed: Option<&proto::Digest>, data: &[u8]) -> Result<Digest> {
    verify(digest(claimed)?, Digest::of(data))?;
    session.store.put_bytes(data).map_err(store_error)
}
