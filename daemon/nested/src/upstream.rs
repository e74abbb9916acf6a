//! The remote servers that a socket forwards to.

use std::sync::Arc;

use bstd_remote::{Content, RemoteError, Server, Transfer};
use bstd_store::Digest;
use bstd_store::proto::{ActionResult, ExecuteResponse};

use crate::status::{Result, remote_error};

/// The servers of a `remote-execution` section.
#[derive(Clone)]
pub struct Upstream {
    pub storage: Arc<Server>,
    pub action_cache: Option<Arc<Server>>,
    /// Whether `action_cache` is given the results that are made here.
    pub push: bool,
    pub execution: Option<Arc<Server>>,
}

impl Upstream {
    pub(crate) fn download(&self, transfer: &Transfer, content: &Content) -> Result<()> {
        self.storage.download(transfer, content).map(drop).map_err(remote_error)
    }

    pub(crate) fn lookup_result(&self, transfer: &Transfer, action: Digest) -> Option<ActionResult> {
        warn_on_error(self.action_cache.as_ref()?.action_result(transfer, action))?
    }

    pub(crate) fn publish(
        &self,
        transfer: &Transfer,
        action: Digest,
        result: &ActionResult,
        outputs: &Content,
    ) {
        if let Some(cache) = self.action_cache.as_ref().filter(|_| self.push) {
            let uploaded = self.storage.upload(transfer, outputs);
            warn_on_error(uploaded.and_then(|_| cache.update_action_result(transfer, action, result)));
        }
    }

    /// Uploads the inputs and runs the action on the cluster. `None` if there is no cluster.
    pub(crate) fn execute(
        &self,
        transfer: &Transfer,
        action: Digest,
        inputs: &Content,
        skip_cache_lookup: bool,
    ) -> Result<Option<ExecuteResponse>> {
        let Some(cluster) = &self.execution else { return Ok(None) };
        self.storage.upload(transfer, inputs).map_err(remote_error)?;
        cluster.execute(transfer, action, skip_cache_lookup).map(Some).map_err(remote_error)
    }
}

/// Logs a failure of the remote action cache and goes on, since a build can do without it.
fn warn_on_error<T>(outcome: Result<T, RemoteError>) -> Option<T> {
    outcome.inspect_err(|error| tracing::warn!(%error, "Cannot use the remote action cache")).ok()
}
