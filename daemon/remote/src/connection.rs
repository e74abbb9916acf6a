//! The channel under every gRPC client. It adds the access token and detects stalls.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bstd_store::proto::content_addressable_storage_client::ContentAddressableStorageClient;
use http_body::Frame;
use tokio::sync::Notify;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{HeaderValue, Request, Response, header};
use tonic::codegen::{BoxFuture, Bytes, Service};
use tonic::transport::{self, Channel};

/// Large messages are sent in pieces of this size, so that a slow link is not taken for a dead one.
const MAX_PIECE_BYTES: usize = 128 << 10;
pub(crate) const MAX_RESPONSE: usize = 32 << 20;

#[derive(Clone)]
pub(crate) struct Connection {
    channel: Channel,
    authorization: Option<HeaderValue>,
    activity: Arc<Notify>,
}

impl Connection {
    pub(crate) fn new(channel: Channel, authorization: Option<HeaderValue>) -> Self {
        Self { channel, authorization, activity: Arc::default() }
    }

    pub(crate) fn cas(self) -> ContentAddressableStorageClient<Self> {
        ContentAddressableStorageClient::new(self).max_decoding_message_size(MAX_RESPONSE)
    }

    /// Returns once this and its clones have neither sent nor received anything for so long.
    pub(crate) async fn stalled(&self, timeout: Duration) {
        while tokio::time::timeout(timeout, self.activity.notified()).await.is_ok() {}
    }
}

impl Service<Request<Body>> for Connection {
    type Response = Response<Body>;
    type Error = transport::Error;
    type Future = BoxFuture<Self::Response, Self::Error>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.channel.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        if let Some(authorization) = &self.authorization {
            request.headers_mut().insert(header::AUTHORIZATION, authorization.clone());
        }
        let activity = self.activity.clone();
        let watch =
            move |body| Body::new(ActivityBody { body, rest: Bytes::new(), activity: activity.clone() });
        let response = self.channel.call(request.map(&watch));
        Box::pin(async move { Ok(response.await?.map(watch)) })
    }
}

/// A request or response body that signals `activity` for each piece that passes.
struct ActivityBody {
    body: Body,
    rest: Bytes,
    activity: Arc<Notify>,
}

impl http_body::Body for ActivityBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        if self.rest.is_empty() {
            match ready!(Pin::new(&mut self.body).poll_frame(context)?).map(Frame::into_data) {
                Some(Ok(data)) => self.rest = data,
                Some(Err(trailers)) => return Poll::Ready(Some(Ok(trailers))),
                None => return Poll::Ready(None),
            }
        }
        self.activity.notify_one();
        let length = self.rest.len().min(MAX_PIECE_BYTES);
        Poll::Ready(Some(Ok(Frame::data(self.rest.split_to(length)))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end_stream()
    }
}
