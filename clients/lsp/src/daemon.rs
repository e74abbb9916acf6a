//! Calls to the daemon. Each has a connection of its own, so a daemon that has gone is simply started again.

use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use bstd_protocol::{EVENT, ErrorReport, Event, Method, Notification};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::error::{RequestError, Result};

/// Connects to the daemon, starting it if need be.
pub type Connect = fn() -> std::result::Result<UnixStream, Box<ErrorReport>>;

/// Makes the daemon calls of one request, one after another. Any clone can cancel them.
#[derive(Clone)]
pub struct DaemonClient {
    connect: Connect,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    cancelled: bool,
    stream: Option<Arc<UnixStream>>,
}

impl DaemonClient {
    pub fn new(connect: Connect) -> Self {
        Self { connect, state: Arc::default() }
    }

    /// Closes the connection, which makes the daemon end the jobs that no other client needs.
    pub fn cancel(&self) {
        let mut state = self.state.lock();
        state.cancelled = true;
        if let Some(stream) = &state.stream {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }

    pub fn call<M: Method>(&self, params: &M::Params) -> Result<M::Result> {
        self.call_with_events::<M>(params, |_| {})
    }

    /// Like [`Self::call`], and passes the call's events to `on_event`.
    pub fn call_with_events<M: Method>(
        &self,
        params: &M::Params,
        on_event: impl FnMut(Event),
    ) -> Result<M::Result> {
        let params = serde_json::to_value(params).map_err(protocol_error)?;
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": M::NAME, "params": params});
        let stream = Arc::new((self.connect)().map_err(|report| RequestError::from(*report))?);
        self.set_stream(Some(stream.clone()))?;
        let outcome = exchange(&stream, &request, on_event);
        self.set_stream(None)?;
        serde_json::from_value(outcome?).map_err(protocol_error)
    }

    /// Records the connection that [`Self::cancel`] must close. Fails if it has been called already.
    fn set_stream(&self, stream: Option<Arc<UnixStream>>) -> Result<()> {
        let mut state = self.state.lock();
        if state.cancelled {
            return Err(RequestError::Cancelled);
        }
        state.stream = stream;
        Ok(())
    }
}

fn exchange(mut stream: &UnixStream, request: &Value, mut on_event: impl FnMut(Event)) -> Result<Value> {
    let lost = || RequestError::Failed("The daemon went away before it answered".into());
    stream.write_all(format!("{request}\n").as_bytes()).map_err(|_| lost())?;
    for line in BufReader::new(stream).lines().map_while(std::result::Result::ok) {
        let message: Value = serde_json::from_str(&line).map_err(protocol_error)?;
        if message["method"] == EVENT {
            on_event(Notification::deserialize(&message["params"]).map_err(protocol_error)?.event);
        } else if let Some(result) = message.get("result") {
            return Ok(result.clone());
        } else if let Some(error) = message.get("error") {
            let report = ErrorReport::deserialize(&error["data"]);
            return Err(report.map_or_else(|_| protocol_error(&error["message"]), RequestError::from));
        }
    }
    Err(lost())
}

fn protocol_error(what: impl std::fmt::Display) -> RequestError {
    RequestError::Failed(format!("The call to the daemon went wrong: {what}"))
}
