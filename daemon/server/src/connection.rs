//! Serves one client: dispatches each line to jsonrpsee's method table, and writes responses as they become
//! ready.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bstd_protocol::{Greet, Method};
use jsonrpsee_core::server::{ConnectionId, Extensions, MethodCallback, MethodResponse, Methods};
use jsonrpsee_types::error::{OVERSIZED_REQUEST_CODE, OVERSIZED_REQUEST_MSG, reject_too_big_batch_request};
use jsonrpsee_types::{ErrorCode, ErrorObject, Params};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde_json::value::RawValue;
use tokio::net::UnixStream;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::call::{Call, Client};
use crate::lifecycle::Lifecycle;
use crate::lines::{Line, Lines};
use crate::message::{Id, RpcRequest};
use crate::outbox::{self, Lag};

/// How often to check on a client whose lines are not being read.
const HANG_UP_POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How long a client has to read its last answers when the daemon stops.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);
/// The number of running calls at which the daemon stops reading a client's lines.
const MAX_CALLS_PER_CLIENT: usize = 128;
const MAX_BATCH_SIZE: usize = 1024;

/// Serves a client until it leaves or the daemon stops, then cancels its calls. Returns whether it did more
/// than greet the daemon.
pub async fn serve(stream: UnixStream, methods: Methods, lifecycle: &Lifecycle) -> bool {
    let (outbox, writer) = outbox::new();
    let pid = stream.peer_cred().ok().and_then(|peer| peer.pid()?.try_into().ok());
    let client = Arc::new(Client::new(outbox, pid.unwrap_or(0)));
    let serve_client = async {
        let mut calls = JoinSet::new();
        tokio::select! {
            () = read_calls(&stream, &methods, &client, &mut calls) => {}
            () = client.outbox.ended() => {}
            () = lifecycle.stopping() => {}
        }
        client.cancel_all();
        calls.join_all().await;
        client.outbox.close();
        let mut written = pin!(client.outbox.ended());
        tokio::select! {
            () = &mut written => {}
            () = lifecycle.stopping() => timeout(FLUSH_TIMEOUT, written).await.unwrap_or_else(|_| client.outbox.abort()),
        }
    };
    tokio::join!(serve_client, writer.write_to(&stream));
    client.has_used_daemon.load(Relaxed)
}

/// Returns when the client has gone, or has stopped writing and got all its answers.
async fn read_calls(stream: &UnixStream, methods: &Methods, client: &Arc<Client>, calls: &mut JoinSet<()>) {
    let mut lines = Lines::new(stream);
    let may_read = |calls: &JoinSet<()>| {
        calls.len().max(client.calls.len()) < MAX_CALLS_PER_CLIENT && client.outbox.lag() < Lag::PausesReading
    };
    while wait_until(stream, calls, may_read).await {
        match lines.next().await {
            Ok(Some(line)) => {
                let (answer, client) = (dispatch(line, methods, client), client.clone());
                calls
                    .spawn(async move { answer.await.into_iter().for_each(|line| client.outbox.send(line)) });
            }
            Ok(None) => {
                wait_until(stream, calls, JoinSet::is_empty).await;
                return;
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                let error = ErrorObject::borrowed(OVERSIZED_REQUEST_CODE, OVERSIZED_REQUEST_MSG, None);
                return client.outbox.send(Id::null().error_response(error));
            }
            Err(_) => return,
        }
    }
}

/// Waits until `condition` holds. Returns false if the client hangs up first.
async fn wait_until(
    stream: &UnixStream,
    calls: &mut JoinSet<()>,
    condition: impl Fn(&JoinSet<()>) -> bool,
) -> bool {
    while calls.try_join_next().is_some() {}
    while !condition(calls) {
        if poll(&mut [PollFd::new(stream.as_fd(), PollFlags::empty())], PollTimeout::ZERO) == Ok(1) {
            return false;
        }
        tokio::select! {
            Some(_) = calls.join_next() => {}
            () = sleep(HANG_UP_POLL_INTERVAL) => {}
        }
    }
    true
}

/// The response to one request. `Ready(None)` is for a notification, which gets none.
enum Response {
    Ready(Option<String>),
    Pending { call: Arc<Call>, response: Pin<Box<dyn Future<Output = MethodResponse> + Send>> },
}

/// Starts the line's calls at once, so that a `cancel` on the next line finds them.
fn dispatch(
    line: Line,
    methods: &Methods,
    client: &Arc<Client>,
) -> impl Future<Output = Option<String>> + use<> {
    let mut descriptors = line.descriptors;
    let mut start = |text: &RawValue| start_call(text, methods, client, std::mem::take(&mut descriptors));
    let refuse = |error: ErrorObject| (vec![Response::Ready(Some(Id::null().error_response(error)))], false);
    let (responses, is_batch) = match serde_json::from_slice::<&RawValue>(&line.bytes) {
        _ if line.bytes.trim_ascii().is_empty() => (Vec::new(), false),
        Err(_) => refuse(ErrorCode::ParseError.into()),
        Ok(text) => match serde_json::from_str::<Vec<&RawValue>>(text.get()) {
            Ok(batch) if batch.len() > MAX_BATCH_SIZE => refuse(reject_too_big_batch_request(MAX_BATCH_SIZE)),
            Ok(batch) if !batch.is_empty() => (batch.into_iter().map(start).collect(), true),
            _ => (vec![start(text)], false),
        },
    };
    async move {
        let mut lines = Vec::new();
        for answer in responses {
            lines.extend(match answer {
                Response::Ready(line) => line,
                Response::Pending { call, response } => {
                    let response = response.await;
                    call.end();
                    call.id.as_ref().map(|id| id.answer(response))
                }
            });
        }
        if is_batch && !lines.is_empty() { Some(format!("[{}]", lines.join(","))) } else { lines.pop() }
    }
}

fn start_call(
    text: &RawValue,
    methods: &Methods,
    client: &Arc<Client>,
    descriptors: Vec<OwnedFd>,
) -> Response {
    let RpcRequest { id, method, params } = match RpcRequest::parse(text) {
        Ok(request) => request,
        Err(id) => return Response::Ready(Some(id.error_response(ErrorCode::InvalidRequest))),
    };
    let Some(MethodCallback::Async(callback)) = methods.method(&method) else {
        return Response::Ready(id.map(|id| id.error_response(ErrorCode::MethodNotFound)));
    };

    client.has_used_daemon.fetch_or(method != Greet::NAME, Relaxed);
    let call = Call::begin(client, id, descriptors);
    let mut extensions = Extensions::new();
    extensions.insert(call.clone());
    let params = Params::new(Some(params)).into_owned();
    let response = callback(jsonrpsee_types::Id::Null, params, ConnectionId(0), usize::MAX, extensions);
    Response::Pending { call, response }
}
