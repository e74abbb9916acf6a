//! Asks a server for its [`Limits`] with `GetCapabilities`, once.

use bstd_store::proto::capabilities_client::CapabilitiesClient;
use bstd_store::proto::{CacheCapabilities, GetCapabilitiesRequest};
use tonic::Code;

use crate::limits::{Limits, SHA256, ZSTD};
use crate::{RemoteError, Result, Server};

/// The largest message to send. It is well below gRPC's default limit of 4 MiB, because servers reserve part
/// of that without saying so.
const MAX_MESSAGE: u64 = 2 << 20;

/// Room for what a message holds beside its blobs and the instance name.
const MESSAGE_OVERHEAD: u64 = 256;

impl Server {
    pub(crate) async fn limits(&self) -> Result<Limits> {
        let ask = async || {
            let cache = self.cache_capabilities().await?;
            // Some other functions have hashes of the same length, so every blob would just seem corrupt.
            if !cache.digest_functions.is_empty() && !cache.digest_functions.contains(&SHA256) {
                return Err(RemoteError::UnsupportedDigestFunction);
            }
            let advertised = u64::try_from(cache.max_batch_total_size_bytes).ok().filter(|&limit| limit > 0);
            let message = advertised.unwrap_or(MAX_MESSAGE).min(MAX_MESSAGE);
            Ok(Limits {
                payload: message.saturating_sub(MESSAGE_OVERHEAD + self.instance().len() as u64),
                zstd: cache.supported_compressors.contains(&ZSTD),
                zstd_batch_updates: cache.supported_batch_update_compressors.contains(&ZSTD),
            })
        };
        self.limits.get_or_try_init(ask).await.copied()
    }

    pub(crate) async fn cache_capabilities(&self) -> Result<CacheCapabilities> {
        self.call("GetCapabilities", async |connection| {
            let request = GetCapabilitiesRequest { instance_name: self.instance() };
            match CapabilitiesClient::new(connection).get_capabilities(request).await {
                Err(status) if matches!(status.code(), Code::Unimplemented | Code::PermissionDenied) => {
                    Ok(CacheCapabilities::default())
                }
                response => Ok(response?.into_inner().cache_capabilities.unwrap_or_default()),
            }
        })
        .await
    }
}
