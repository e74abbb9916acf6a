//! One client: lines in, to jsonrpsee's method table; lines out, in the order they are made.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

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
use crate::message::{Id, Request};
use crate::outbox::{self, Lag};

/// How often to check on a client whose lines are not being read.
const HANG_UP_CHECK: Duration = Duration::from_millis(50);
/// How long a client has to read its last answers when the daemon stops.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);
/// With so many calls running, a client's next line waits.
const MOST_CALLS: usize = 128;
const MOST_IN_BATCH: usize = 1024;

pub async fn serve(stream: UnixStream, methods: Methods, lifecycle: &Lifecycle) {
    let (outbox, writer) = outbox::new();
    let client = Arc::new(Client::new(outbox));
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
            () = lifecycle.stopping() => timeout(FLUSH_TIMEOUT, written).await.unwrap_or_else(|_| client.outbox.give_up()),
        }
    };
    tokio::join!(serve_client, writer.write_to(&stream));
}

/// Returns when the client has gone, or has stopped writing and got all its answers.
async fn read_calls(stream: &UnixStream, methods: &Methods, client: &Arc<Client>, calls: &mut JoinSet<()>) {
    let mut lines = Lines::new(stream);
    let has_room = |calls: &JoinSet<()>| {
        calls.len().max(client.calls.len()) < MOST_CALLS && client.outbox.lag() < Lag::PausesReading
    };
    while wait_until(stream, calls, has_room).await {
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

/// False if the client hangs up first.
async fn wait_until(
    stream: &UnixStream,
    calls: &mut JoinSet<()>,
    holds: impl Fn(&JoinSet<()>) -> bool,
) -> bool {
    while calls.try_join_next().is_some() {}
    while !holds(calls) {
        if poll(&mut [PollFd::new(stream.as_fd(), PollFlags::empty())], PollTimeout::ZERO) == Ok(1) {
            return false;
        }
        tokio::select! {
            Some(_) = calls.join_next() => {}
            () = sleep(HANG_UP_CHECK) => {}
        }
    }
    true
}

/// An answer that is ready, or one that is being worked out.
enum Answer {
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
    let refuse = |error: ErrorObject| (vec![Answer::Ready(Some(Id::null().error_response(error)))], false);
    let (answers, is_batch) = match serde_json::from_slice::<&RawValue>(&line.bytes) {
        _ if line.bytes.trim_ascii().is_empty() => (Vec::new(), false),
        Err(_) => refuse(ErrorCode::ParseError.into()),
        Ok(text) => match serde_json::from_str::<Vec<&RawValue>>(text.get()) {
            Ok(batch) if batch.len() > MOST_IN_BATCH => refuse(reject_too_big_batch_request(MOST_IN_BATCH)),
            Ok(batch) if !batch.is_empty() => (batch.into_iter().map(start).collect(), true),
            _ => (vec![start(text)], false),
        },
    };
    async move {
        let mut lines = Vec::new();
        for answer in answers {
            lines.extend(match answer {
                Answer::Ready(line) => line,
                Answer::Pending { call, response } => {
                    let response = response.await;
                    call.end();
                    call.id.as_ref().map(|id| id.answer(response))
                }
            });
        }
        if is_batch && !lines.is_empty() { Some(format!("[{}]", lines.join(","))) } else { lines.pop() }
    }
}

fn start_call(text: &RawValue, methods: &Methods, client: &Arc<Client>, descriptors: Vec<OwnedFd>) -> Answer {
    let Request { id, method, params } = match Request::parse(text) {
        Ok(request) => request,
        Err(id) => return Answer::Ready(Some(id.error_response(ErrorCode::InvalidRequest))),
    };
    let Some(MethodCallback::Async(callback)) = methods.method(&method) else {
        return Answer::Ready(id.map(|id| id.error_response(ErrorCode::MethodNotFound)));
    };

    let call = Call::begin(client, id, descriptors);
    let mut extensions = Extensions::new();
    extensions.insert(call.clone());
    let params = Params::new(Some(params)).into_owned();
    let response = callback(jsonrpsee_types::Id::Null, params, ConnectionId(0), usize::MAX, extensions);
    Answer::Pending { call, response }
}
