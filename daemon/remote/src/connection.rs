//! One HTTP/2 connection, and the channel over it that gRPC clients use.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use bstd_store::proto::content_addressable_storage_client::ContentAddressableStorageClient;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::client::conn::http2::SendRequest;
use tokio::sync::OnceCell;
use tonic::body::Body;
use tonic::codegen::http::{HeaderMap, HeaderValue, Request, Response, StatusCode, header};
use tonic::codegen::{BoxFuture, Service};
use tonic::{Code, Status};

use crate::activity::Activity;
use crate::dial::Dialer;
use crate::error::{AttemptError, causes, http_status_text, root_cause};

pub(crate) const MAX_RESPONSE: usize = 32 << 20;
const USER_AGENT: HeaderValue = HeaderValue::from_static(concat!("bstd/", env!("CARGO_PKG_VERSION")));

/// A connection that is made by its first call, and is never made again.
pub(crate) struct Session {
    dialer: Dialer,
    sender: OnceCell<Result<SendRequest<Body>, Status>>,
    pub(crate) activity: Arc<Activity>,
    is_retired: AtomicBool,
}

impl Session {
    pub(crate) fn new(dialer: Dialer) -> Arc<Self> {
        let activity = Arc::new(Activity::new());
        Arc::new(Self { dialer, sender: OnceCell::new(), activity, is_retired: AtomicBool::new(false) })
    }

    pub(crate) fn takes_calls(&self) -> bool {
        let is_closed =
            |sender: &Result<SendRequest<Body>, _>| sender.as_ref().map_or(true, |it| it.is_closed());
        !self.is_retired.load(Relaxed) && !self.sender.get().is_some_and(is_closed)
    }

    /// Leaves the connection to the calls that it has. Returns false if that had been done before.
    pub(crate) fn retire(&self) -> bool {
        !self.is_retired.swap(true, Relaxed)
    }

    /// Runs `work`, which fails if nothing moves on the connection for as long as `timeout`.
    pub(crate) async fn run<T>(
        self: &Arc<Self>,
        headers: Arc<HeaderMap>,
        timeout: Duration,
        work: impl AsyncFnOnce(Connection) -> Result<T, AttemptError>,
    ) -> Result<T, AttemptError> {
        tokio::select! {
            biased;
            result = work(Connection { session: self.clone(), headers }) => result,
            () = self.activity.stalled(timeout) => {
                Err(Status::deadline_exceeded(format!("the server has not responded for {timeout:?}")).into())
            }
        }
    }

    async fn send(self: Arc<Self>, mut request: Request<Body>) -> Result<Response<Body>, Status> {
        let connect = async || {
            self.dialer
                .connect(self.activity.clone())
                .await
                .map_err(|error| Status::unavailable(root_cause(&error)))
        };
        let mut sender = self.sender.get_or_init(connect).await.clone()?;
        let url = format!("{}{}", self.dialer.address.origin(), request.uri().path());
        *request.uri_mut() =
            url.parse().map_err(|_| Status::invalid_argument(format!("invalid URL {url}")))?;
        let response = sender.send_request(request).await.map_err(|error| self.failure(error))?;
        check_is_grpc(&response)?;
        Ok(response.map(|body| Body::new(body.map_err(move |error| self.failure(error)))))
    }

    fn failure(&self, error: hyper::Error) -> Status {
        if let Some(&status) = self.activity.http1_status.get() {
            return not_grpc(Code::Unavailable, status);
        }
        let mut status = Status::unavailable(root_cause(&error));
        status.set_source(Arc::new(error));
        status
    }
}

/// Whether the server had closed the connection in good order before it saw the call, as nginx does after
/// every 1,000 calls.
pub(crate) fn was_never_started(status: &Status) -> bool {
    let refusal = |error: &h2::Error| match error.reason() {
        Some(h2::Reason::NO_ERROR) => error.is_go_away(),
        reason => reason == Some(h2::Reason::REFUSED_STREAM),
    };
    causes(status).any(|cause: &(dyn Error + 'static)| {
        cause.downcast_ref().is_some_and(refusal)
            || cause.downcast_ref().is_some_and(hyper::Error::is_canceled)
    })
}

/// Turns a gateway's error page into a status, with the code that gRPC assigns to it.
fn check_is_grpc(response: &Response<Incoming>) -> Result<(), Status> {
    let (status, headers) = (response.status(), response.headers());
    let kind = headers.get(header::CONTENT_TYPE).map(HeaderValue::as_bytes).unwrap_or_default();
    if headers.contains_key(Status::GRPC_STATUS)
        || (status == StatusCode::OK && kind.starts_with(b"application/grpc"))
    {
        return Ok(());
    }
    let code = match status.as_u16() {
        400 => Code::Internal,
        401 => Code::Unauthenticated,
        403 => Code::PermissionDenied,
        404 => Code::Unimplemented,
        429 | 502..=504 => Code::Unavailable,
        _ => Code::Unknown,
    };
    Err(not_grpc(code, status))
}

fn not_grpc(code: Code, status: StatusCode) -> Status {
    Status::new(code, format!("the server answered {}, and not with gRPC", http_status_text(status)))
}

/// The channel under every gRPC client. It adds the credentials' headers to each call.
#[derive(Clone)]
pub(crate) struct Connection {
    session: Arc<Session>,
    headers: Arc<HeaderMap>,
}

impl Connection {
    pub(crate) fn cas(self) -> ContentAddressableStorageClient<Self> {
        ContentAddressableStorageClient::new(self).max_decoding_message_size(MAX_RESPONSE)
    }
}

impl Service<Request<Body>> for Connection {
    type Response = Response<Body>;
    type Error = Status;
    type Future = BoxFuture<Self::Response, Status>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        request.headers_mut().insert(header::USER_AGENT, USER_AGENT);
        request.headers_mut().extend(HeaderMap::clone(&self.headers));
        Box::pin(self.session.clone().send(request))
    }
}
