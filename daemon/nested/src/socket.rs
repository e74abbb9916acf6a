//! Starts and stops the gRPC server on a socket.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use bstd_executor::{Backend, Executor, Mount, Platform};
use bstd_remote::Transfer;
use bstd_store::Store;
use bstd_store::proto::action_cache_server::ActionCacheServer;
use bstd_store::proto::capabilities_server::CapabilitiesServer;
use bstd_store::proto::content_addressable_storage_server::ContentAddressableStorageServer;
use bstd_store::proto::execution_server::ExecutionServer;
use bstd_store::proto::google::bytestream::byte_stream_server::ByteStreamServer;
use futures_util::{Stream, stream};
use tokio::net::UnixListener;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Semaphore;
use tonic::transport::Server;

use crate::connection::Connection;
use crate::local_cas::LocalCasServer;
use crate::session::{MAX_REMOTE_ACTIONS, SOCKET_NAME, Service, Session, SocketOptions};

const MAX_CONNECTIONS: usize = 256;
const MAX_CALLS_PER_CONNECTION: u32 = 16;
/// Threads for everything but waiting for actions.
const SPARE_THREADS: usize = 16;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// A running server. Dropping it closes every connection, kills the actions that they started, and waits for
/// those to end.
pub struct Socket {
    // Dropped in this order, so that the scratch folder outlasts its users.
    _runtime: Runtime,
    session: Arc<Session>,
}

impl Socket {
    /// Starts a server. `None` if `platform` asks for no socket.
    pub fn serve(
        store: &Arc<Store>,
        executor: &Arc<Executor>,
        platform: &Platform,
        backend: Backend,
        socket_options: SocketOptions,
    ) -> io::Result<Option<Socket>> {
        let Some(path) = &platform.remote_apis_socket else { return Ok(None) };
        // Clients never upload the empty blob.
        store.put_bytes(&[]).map_err(io::Error::other)?;
        let scratch = store.private_scratch().map_err(io::Error::other)?;

        let slots = socket_options.slots();
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .max_blocking_threads(slots.max(MAX_REMOTE_ACTIONS) + SPARE_THREADS)
            .thread_name("nested")
            .enable_all()
            .build()?;
        let listener = {
            // The address of a socket holds 108 bytes, which the folder's own path may exceed.
            let (folder, _context) = (fs::File::open(scratch.path())?, runtime.enter());
            UnixListener::bind(format!("/proc/self/fd/{}/{SOCKET_NAME}", folder.as_raw_fd()))?
        };
        let session = Arc::new(Session {
            store: store.clone(),
            executor: executor.clone(),
            backend,
            socket_options,
            path: format!("/{}", path.trim_start_matches('/')),
            may_update_action_cache: platform.may_update_action_cache,
            transfer: Transfer::new(store.clone()),
            slots: Arc::new(Semaphore::new(slots)),
            scratch,
        });
        let service = Service(session.clone());
        runtime.spawn(
            Server::builder()
                .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
                .add_service(CapabilitiesServer::new(service.clone()))
                .add_service(ContentAddressableStorageServer::new(service.clone()))
                .add_service(ByteStreamServer::new(service.clone()))
                .add_service(ActionCacheServer::new(service.clone()))
                .add_service(ExecutionServer::new(service.clone()))
                .add_service(LocalCasServer(service))
                .serve_with_incoming(connections(listener)),
        );
        Ok(Some(Socket { _runtime: runtime, session }))
    }

    /// The mount that puts the socket in the sandbox.
    pub fn mount(&self) -> Mount {
        Mount { host_path: self.session.scratch.path().join(SOCKET_NAME), path: self.session.path.clone() }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        self.session.transfer.cancel();
    }
}

/// Accepts up to [`MAX_CONNECTIONS`] at a time. Further clients wait.
fn connections(listener: UnixListener) -> impl Stream<Item = io::Result<Connection>> {
    stream::unfold((listener, Arc::new(Semaphore::new(MAX_CONNECTIONS))), |(listener, permits)| async {
        let permit = permits.clone().acquire_owned().await.ok()?;
        let accepted = listener.accept().await;
        if accepted.is_err() {
            tokio::time::sleep(PAUSE_AFTER_ERROR).await;
        }
        Some((accepted.map(|(stream, _)| Connection::new(stream, permit)), (listener, permits)))
    })
}
