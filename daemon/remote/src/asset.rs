//! The Remote Asset API: names for blobs and directories.

use std::time::Duration;

use bstd_store::Digest;
use bstd_store::proto;
use bstd_store::proto::asset::fetch_client::FetchClient;
use bstd_store::proto::asset::push_client::PushClient;
use bstd_store::proto::asset::{
    FetchBlobRequest, FetchBlobResponse, FetchDirectoryRequest, FetchDirectoryResponse, PushBlobRequest,
    PushDirectoryRequest, Qualifier,
};
use bstd_store::proto::google::rpc;
use futures_util::{StreamExt, TryStreamExt, stream};
use tonic::Code;

use crate::batches::CONCURRENCY;
use crate::connection::Connection;
use crate::content::messages;
use crate::error::{AttemptError, check_embedded_status, parse_digest};
use crate::limits::SHA256;
use crate::{Content, RemoteError, Result, Server, Transfer};

/// The timeout for a fetch by URL. A server is silent while it downloads the asset from its origin.
const ORIGIN_TIMEOUT: Duration = Duration::from_secs(600);

/// The name of a blob or tree in the Remote Asset API.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Asset {
    pub uris: Vec<String>,
    pub qualifiers: Vec<(String, String)>,
}

impl Asset {
    fn qualifier_messages(&self) -> Vec<Qualifier> {
        self.qualifiers.iter().cloned().map(|(name, value)| Qualifier { name, value }).collect()
    }
}

/// An asset that a server has: its digest, and the name that matched.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Found {
    pub digest: Digest,
    pub uri: String,
    pub qualifiers: Vec<(String, String)>,
}

/// What the responses for a blob and for a directory share.
struct FetchResponse {
    status: Option<rpc::Status>,
    digest: Option<proto::Digest>,
    digest_function: i32,
    uri: String,
    qualifiers: Vec<Qualifier>,
}

impl FetchResponse {
    fn found(self, call: &'static str) -> Result<Found> {
        check_embedded_status(self.status.as_ref())
            .map_err(|status| RemoteError::from_status(call, &status))?;
        if !matches!(self.digest_function, 0 | SHA256) {
            return Err(RemoteError::UnsupportedDigestFunction);
        }
        let qualifiers = self.qualifiers.into_iter().map(|it| (it.name, it.value)).collect();
        Ok(Found { digest: parse_digest(self.digest.as_ref())?, uri: self.uri, qualifiers })
    }
}

impl Server {
    /// The blob that the server has under a name, if any.
    pub fn fetch_blob(&self, transfer: &Transfer, asset: &Asset) -> Result<Option<Found>> {
        transfer.run(self.look_up_blob(asset))
    }

    /// Like [`Self::fetch_blob`], for many names at once. The answers are in their order.
    pub fn fetch_blobs(&self, transfer: &Transfer, assets: &[Asset]) -> Result<Vec<Option<Found>>> {
        transfer.run(
            stream::iter(assets).map(|asset| self.look_up_blob(asset)).buffered(CONCURRENCY).try_collect(),
        )
    }

    async fn look_up_blob(&self, asset: &Asset) -> Result<Option<Found>> {
        self.fetch("FetchBlob", asset, async |connection| {
            let request = FetchBlobRequest {
                instance_name: self.instance(),
                uris: asset.uris.clone(),
                qualifiers: asset.qualifier_messages(),
                ..Default::default()
            };
            let FetchBlobResponse { status, blob_digest: digest, digest_function, uri, qualifiers, .. } =
                FetchClient::new(connection).fetch_blob(request).await?.into_inner();
            Ok(FetchResponse { status, digest, digest_function, uri, qualifiers })
        })
        .await
    }

    /// The tree that the server has under a name, if any.
    pub fn fetch_directory(&self, transfer: &Transfer, asset: &Asset) -> Result<Option<Found>> {
        transfer.run(self.fetch("FetchDirectory", asset, async |connection| {
            let (instance_name, uris, qualifiers) =
                (self.instance(), asset.uris.clone(), asset.qualifier_messages());
            let request = FetchDirectoryRequest { instance_name, uris, qualifiers, ..Default::default() };
            let FetchDirectoryResponse {
                status,
                root_directory_digest: digest,
                digest_function,
                uri,
                qualifiers,
                ..
            } = FetchClient::new(connection).fetch_directory(request).await?.into_inner();
            Ok(FetchResponse { status, digest, digest_function, uri, qualifiers })
        }))
    }

    /// Names a blob, which keeps its `references` alive.
    pub fn push_blob(
        &self,
        transfer: &Transfer,
        asset: &Asset,
        digest: Digest,
        references: &Content,
    ) -> Result<()> {
        transfer.run(self.call("PushBlob", async |connection| {
            let request = PushBlobRequest {
                blob_digest: Some(digest.into()),
                instance_name: self.instance(),
                uris: asset.uris.clone(),
                qualifiers: asset.qualifier_messages(),
                references_blobs: messages(&references.blobs),
                references_directories: messages(&references.trees),
                ..Default::default()
            };
            Ok(PushClient::new(connection).push_blob(request).await.map(drop)?)
        }))
    }

    /// Names a tree, which keeps its `references` alive.
    pub fn push_directory(
        &self,
        transfer: &Transfer,
        asset: &Asset,
        digest: Digest,
        references: &Content,
    ) -> Result<()> {
        transfer.run(self.call("PushDirectory", async |connection| {
            let request = PushDirectoryRequest {
                instance_name: self.instance(),
                uris: asset.uris.clone(),
                qualifiers: asset.qualifier_messages(),
                root_directory_digest: Some(digest.into()),
                references_blobs: messages(&references.blobs),
                references_directories: messages(&references.trees),
                ..Default::default()
            };
            Ok(PushClient::new(connection).push_directory(request).await.map(drop)?)
        }))
    }

    async fn fetch(
        &self,
        call: &'static str,
        asset: &Asset,
        work: impl AsyncFn(Connection) -> Result<FetchResponse, AttemptError>,
    ) -> Result<Option<Found>> {
        let result = if asset.uris.iter().all(|uri| uri.starts_with("urn:")) {
            self.call(call, work).await
        } else {
            self.retrying(async || self.attempt(call, self.timeout_or(ORIGIN_TIMEOUT), &work).await).await
        };
        // A status within a response is about the origin, so the server is not asked again.
        match result.and_then(|fetched| fetched.found(call)) {
            Err(error) if error.code() == Some(Code::NotFound) => Ok(None),
            result => result.map(Some),
        }
    }
}
