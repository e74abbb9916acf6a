//! Storing a blob whose digest is known before its data.

use std::io::{self, Write};
use std::sync::Arc;

use sha2::{Digest as _, Sha256};
use tempfile::NamedTempFile;

use super::blobs::BLOB_MODE;
use crate::error::{At, Result};
use crate::{Digest, Store, StoreError};

/// A blob that nobody sees until it is finished. Its write errors hold a [`StoreError`].
pub struct IncomingBlob {
    store: Arc<Store>,
    digest: Digest,
    file: NamedTempFile,
    hasher: Sha256,
    received: u64,
}

impl Store {
    pub fn receive(self: &Arc<Self>, digest: Digest) -> Result<IncomingBlob> {
        let file = self.temporary_file(BLOB_MODE)?;
        Ok(IncomingBlob { store: self.clone(), digest, file, hasher: Sha256::new(), received: 0 })
    }
}

impl IncomingBlob {
    pub fn digest(&self) -> Digest {
        self.digest
    }

    pub fn received(&self) -> u64 {
        self.received
    }

    /// Stores the blob if it is what its digest says.
    pub fn finish(self) -> Result<()> {
        let problem = if self.received != self.digest.size() {
            format!("it has {} bytes", self.received)
        } else if hex::encode(self.hasher.finalize()) != self.digest.hex() {
            "its hash differs".to_owned()
        } else {
            return self.store.publish(self.file, &self.digest);
        };
        Err(StoreError::Corrupt { digest: self.digest, problem })
    }
}

impl Write for IncomingBlob {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        if data.len() as u64 > self.digest.size() - self.received {
            let problem = "it is too long".to_owned();
            return Err(io::Error::other(StoreError::Corrupt { digest: self.digest, problem }));
        }
        self.file.as_file().write_all(data).at(self.file.path()).map_err(io::Error::other)?;
        self.hasher.update(data);
        self.received += data.len() as u64;
        Ok(data.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
