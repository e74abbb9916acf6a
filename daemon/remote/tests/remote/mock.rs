//! A server on loopback that can misbehave.

use std::collections::{HashMap, VecDeque};
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use bstd_remote::Endpoint;
use bstd_store::Digest;
use bstd_store::proto::ExecuteResponse;
use bstd_store::proto::asset::FetchBlobResponse;
use bstd_store::proto::asset::fetch_server::FetchServer;
use bstd_store::proto::capabilities_server::CapabilitiesServer;
use bstd_store::proto::content_addressable_storage_server::ContentAddressableStorageServer;
use bstd_store::proto::execution_server::ExecutionServer;
use bstd_store::proto::google::bytestream::byte_stream_server::ByteStreamServer;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::{Mutex, MutexGuard};
use tokio::runtime::{Builder, Runtime};
use tokio_stream::wrappers::TcpListenerStream;
use tonic::service::InterceptorLayer;
use tonic::transport::Server;
use tonic::{Request, Status};

use crate::fixtures::LIMIT;

pub const INSTANCE: &str = "main/linux";
/// That of buildbox-casd: a little less than gRPC's.
const UNSTATED_LIMIT: usize = (4 << 20) - (64 << 10);

#[derive(Clone)]
pub struct Options {
    /// Without it there is no Capabilities service.
    pub limit: Option<usize>,
    pub zstd: bool,
    pub read_only: bool,
    pub has_index: bool,
    pub resuming: Resuming,
    /// Every request gets a web page with this status.
    pub page: Option<u16>,
}

/// What a server makes of an offset. As with Buildbarn, none is allowed in a compressed stream.
#[derive(Clone, Copy, PartialEq)]
pub enum Resuming {
    Uncompressed,
    Refused,
    Ignored,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            limit: Some(LIMIT),
            zstd: false,
            read_only: false,
            has_index: false,
            resuming: Resuming::Uncompressed,
            page: None,
        }
    }
}

#[derive(Default)]
pub struct State {
    pub blobs: HashMap<Digest, Vec<u8>>,
    /// What has arrived of each upload.
    pub uploads: HashMap<String, Vec<u8>>,
    pub token: Option<&'static str>,
    /// The next stream stops after its first chunk, and says so here.
    pub hang: Option<mpsc::Sender<()>>,
    pub calls: usize,
    /// The blobs that went either way, and their bytes on the wire.
    pub moved: Vec<Digest>,
    pub wire_bytes: usize,
    pub digest_functions: Vec<i32>,
    /// The next calls fail with these.
    pub refusals: VecDeque<Status>,
    /// Streamed writes end after their first chunk with this count, and with this blob stored.
    pub early_end: Option<(i64, Option<Vec<u8>>)>,
    /// Batched writes confirm this blob, whatever they were sent.
    pub confirms: Option<Digest>,
    pub asset: FetchBlobResponse,
    /// The answers to the next actions, and the actions so far.
    pub responses: VecDeque<ExecuteResponse>,
    pub executed: Vec<Digest>,
}

#[derive(Clone)]
pub struct Backend {
    pub options: Options,
    pub state: Arc<Mutex<State>>,
}

pub struct Mock {
    backend: Backend,
    listener: TcpListener,
    runtime: Option<Runtime>,
}

impl Mock {
    pub fn start(options: Options) -> Self {
        let mut mock = Self::silent(options);
        mock.restart();
        mock
    }

    /// The kernel accepts its connections, and nobody answers.
    pub fn silent(options: Options) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        Self { backend: Backend { options, state: Arc::default() }, listener, runtime: None }
    }

    /// Returns once a client has connected to a silent server.
    pub fn accept(&self) -> std::net::TcpStream {
        self.listener.accept().unwrap().0
    }

    /// Cuts every connection, and serves new ones.
    pub fn restart(&mut self) {
        self.runtime = None;
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        self.listener.set_nonblocking(true).unwrap();
        runtime.spawn(serve(self.backend.clone(), self.listener.try_clone().unwrap()));
        self.runtime = Some(runtime);
    }

    /// Runs a transfer, and cuts its connection in the middle of a stream.
    pub fn interrupt<T: Send>(&mut self, transfer: impl FnOnce() -> T + Send) -> T {
        let hung = self.hang_next_stream();
        std::thread::scope(|scope| {
            let transfer = scope.spawn(transfer);
            hung.recv().unwrap();
            self.restart();
            transfer.join().unwrap()
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.listener.local_addr().unwrap()
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint {
            url: format!("http://{}", self.address()),
            instance_name: Some(INSTANCE.to_owned()),
            retry_delay: Some(Duration::ZERO),
            ..Endpoint::default()
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.backend.state.lock()
    }

    pub fn put(&self, data: Vec<u8>) -> Digest {
        let digest = Digest::of(&data);
        self.state().blobs.insert(digest, data);
        digest
    }

    pub fn hang_next_stream(&self) -> mpsc::Receiver<()> {
        let (sender, receiver) = mpsc::channel();
        self.state().hang = Some(sender);
        receiver
    }
}

async fn serve(backend: Backend, listener: TcpListener) {
    let Backend { options, state } = backend.clone();
    let admit = move |request: Request<()>| {
        let mut state = state.lock();
        state.calls += 1;
        state.refusals.pop_front().map_or(Ok(()), Err)?;
        let shown = request.metadata().get("authorization").map(|value| value.to_str().unwrap().to_owned());
        if shown == state.token.map(|token| format!("Bearer {token}")) {
            Ok(request)
        } else {
            Err(Status::unauthenticated("wrong token"))
        }
    };

    let limit = options.limit.unwrap_or(UNSTATED_LIMIT);
    let storage = ContentAddressableStorageServer::new(backend.clone());
    let listener = TcpListenerStream::new(tokio::net::TcpListener::from_std(listener).unwrap());
    if let Some(status) = options.page {
        return serve_page(listener.into_inner(), status).await;
    }
    Server::builder()
        .layer(InterceptorLayer::new(admit))
        .add_service(storage.max_decoding_message_size(limit).max_encoding_message_size(limit))
        .add_service(ByteStreamServer::new(backend.clone()).max_decoding_message_size(limit))
        .add_service(ExecutionServer::new(backend.clone()))
        .add_optional_service(options.has_index.then(|| FetchServer::new(backend.clone())))
        .add_optional_service(options.limit.map(|_| CapabilitiesServer::new(backend)))
        .serve_with_incoming(listener)
        .await
        .unwrap();
}

async fn serve_page(listener: tokio::net::TcpListener, status: u16) {
    let page = move |_| async move {
        let response = hyper::Response::builder().status(status).header("content-type", "text/html");
        response.body("<html>\n<h1>Sorry</h1>\n</html>".to_owned())
    };
    for _ in 0..100 {
        let socket = TokioIo::new(listener.accept().await.unwrap().0);
        tokio::spawn(http2::Builder::new(TokioExecutor::new()).serve_connection(socket, service_fn(page)));
    }
}
