//! What the services of one socket share.

use std::num::NonZero;
use std::sync::Arc;

use bstd_base::Suspension;
use bstd_executor::{Backend, Executor};
use bstd_remote::{Content, Transfer};
use bstd_store::proto::Message;
use bstd_store::{Digest, Store};
use tempfile::TempDir;
use tokio::sync::Semaphore;
use tonic::{Code, Request, Response};

use crate::Upstream;
use crate::status::{Reply, Result, internal, invalid, store_error};

/// The file name of the socket in the scratch folder.
pub(crate) const SOCKET_NAME: &str = "socket";
/// The most bytes of blobs in one batch.
pub(crate) const MAX_BATCH_BYTES: u64 = 3 << 20;
pub(crate) const MAX_BLOB_BYTES: u64 = 16 << 30;
const MAX_MESSAGE_BYTES: u64 = 64 << 20;
pub(crate) const MAX_REMOTE_ACTIONS: usize = 64;

/// How a socket caches results, and which remote servers it uses.
#[derive(Clone, Default)]
pub struct SocketOptions {
    /// Whether results may enter an action cache. Those from the build of an incremental artifact may not.
    pub caches_results: bool,
    pub upstream: Option<Upstream>,
    /// That of the sandbox that has the socket. Its local actions pause with it.
    pub suspension: Suspension,
}

/// The state that all calls on one socket share.
pub(crate) struct Session {
    pub store: Arc<Store>,
    pub executor: Arc<Executor>,
    /// The back end of the sandbox that has the socket. Nested actions use the same.
    pub backend: Backend,
    pub socket_options: SocketOptions,
    /// The socket's path in the sandbox.
    pub path: String,
    pub may_update_action_cache: bool,
    pub transfer: Transfer,
    /// One permit for each action that may run at a time.
    pub slots: Arc<Semaphore>,
    pub scratch: TempDir,
}

impl SocketOptions {
    pub(crate) fn slots(&self) -> usize {
        match &self.upstream {
            Some(Upstream { execution: Some(_), .. }) if self.caches_results => MAX_REMOTE_ACTIONS,
            _ => std::thread::available_parallelism().map_or(1, NonZero::get),
        }
    }
}

impl Session {
    /// Brings what is not here from the upstream storage, as far as that has it.
    pub fn fetch(&self, content: &Content) -> Result<()> {
        let Some(upstream) = &self.socket_options.upstream else { return Ok(()) };
        if self.has(content) {
            return Ok(());
        }
        match upstream.download(&self.transfer, content) {
            Err(status) if status.code() == Code::NotFound => Ok(()),
            outcome => outcome,
        }
    }

    pub fn fetch_blob(&self, digest: Digest) -> Result<()> {
        self.fetch(&Content { blobs: vec![digest], trees: Vec::new() })
    }

    pub fn has(&self, content: &Content) -> bool {
        content.blobs.iter().all(|blob| self.store.reuse_blob(blob))
            && content.trees.iter().all(|tree| self.store.has_tree(tree))
    }

    pub fn read(&self, digest: Digest) -> Result<Vec<u8>> {
        if digest.size() > MAX_MESSAGE_BYTES {
            return Err(invalid(format!("Blob {digest} is too large to be a message")));
        }
        self.fetch_blob(digest)?;
        self.store.read(&digest).map_err(store_error)
    }

    pub fn message<M: Message + Default>(&self, digest: Digest) -> Result<M> {
        M::decode(&*self.read(digest)?).map_err(|error| invalid(format!("Blob {digest}: {error}")))
    }
}

/// Implements every gRPC service.
#[derive(Clone)]
pub(crate) struct Service(pub Arc<Session>);

impl Service {
    /// Does work that blocks, on a thread of its own.
    pub async fn run_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Session) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let session = self.0.clone();
        tokio::task::spawn_blocking(move || work(&session)).await.map_err(internal)?
    }

    pub async fn handle_unary<Q: Send + 'static, T: Send + 'static>(
        &self,
        request: Request<Q>,
        work: impl FnOnce(&Session, Q) -> Result<T> + Send + 'static,
    ) -> Reply<T> {
        self.run_blocking(move |session| work(session, request.into_inner())).await.map(Response::new)
    }
}
