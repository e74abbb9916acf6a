//! Writes what a server sends into the store.

use std::io::{self, Write};
use std::sync::Arc;

use bstd_store::{Digest, IncomingBlob, Store, StoreError};

use crate::{RemoteError, Result};

/// Writes a blob to the store, decompressing it if need be. The output cannot outgrow the digest's size.
pub(crate) enum BlobWriter {
    Plain(IncomingBlob),
    Zstd(zstd::stream::write::Decoder<'static, IncomingBlob>),
}

impl BlobWriter {
    pub(crate) fn new(store: &Arc<Store>, digest: Digest, zstd: bool) -> Result<Self> {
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

    /// Goes on with data that is not compressed. Part of a compressed block that has arrived is dropped.
    pub(crate) fn uncompressed(self) -> Self {
        Self::Plain(self.into_blob())
    }

    fn into_blob(self) -> IncomingBlob {
        match self {
            Self::Plain(blob) => blob,
            Self::Zstd(decoder) => decoder.into_inner(),
        }
    }

    pub(crate) fn received(&self) -> u64 {
        self.blob().received()
    }

    pub(crate) fn write(mut self, data: &[u8]) -> Result<Self> {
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

    pub(crate) fn finish(self) -> Result<()> {
        self.into_blob().finish().map_err(receive_error)
    }
}

/// Converts an error in storing a download. A corrupt blob is the server's fault, not the store's.
fn receive_error(error: StoreError) -> RemoteError {
    match error {
        StoreError::Corrupt { digest, problem } => RemoteError::Corrupt(format!("blob {digest}: {problem}")),
        other => other.into(),
    }
}
