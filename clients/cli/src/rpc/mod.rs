//! JSON-RPC calls to the daemon.
//!
//! - A [`Connection`] is a socket to the user's shared daemon, or to a private one that ends with it.
//! - A [`Notifier`] writes to the same socket during a call, to cancel it or to answer a question.
//! - `choose` finds the daemon that fits this process, and `launch` starts one.
//! - [`interrupt`] handles SIGINT, SIGTERM and SIGTSTP.
//!
//! [`Connection::shared`] connects and exchanges versions, so that an outdated daemon is replaced.
//! [`Connection::call`] then blocks the signals, sends the request, and starts the signal thread. It passes
//! each event to a callback until the response arrives.
//!
//! Invariants:
//! - A connection has one call at a time.
//! - A cancellation is never sent before its request.
//! - Nothing is sent to a socket whose other end belongs to another user.

mod choose;
pub mod interrupt;
mod launch;

use std::io::{self, BufRead, BufReader, IoSlice, Write};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::process::Child;

use bstd_protocol::{
    COMMAND_CANCELLED, Cancel, CancelParams, EVENT, ErrorReport, Greet, GreetParams, GreetResult, Interrupt,
    Method, Notification, Resume, Suspend,
};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

pub use self::choose::{connect_stream, fits};
use self::interrupt::CallAction;
use crate::failure::{Context, Failure, Result};
use crate::render::json_line;

/// The reason of the failure that a call ends with when the daemon goes away.
pub const DAEMON_LOST: &str = "daemon-lost";

/// A connection to a daemon, for one call at a time.
pub struct Connection {
    stream: BufReader<UnixStream>,
    last_id: u64,
    /// The daemon, if it serves this connection alone.
    private_daemon: Option<Child>,
    /// Whether Ctrl-C makes a call that is running jobs ask what to do, instead of cancelling it.
    pub ask_on_interrupt: bool,
}

/// Sends notifications on a connection while a call is using it.
pub struct Notifier(UnixStream);

impl Notifier {
    pub fn send<M: Method>(&self, params: &M::Params) -> Result {
        let line = json_line(&serde_json::json!({ "jsonrpc": "2.0", "method": M::NAME, "params": params }))?;
        // If the daemon is gone, the call finds out.
        let _ = (&self.0).write_all(&line);
        Ok(())
    }
}

#[derive(Serialize)]
struct Request<'a, Params> {
    jsonrpc: &'static str,
    id: u64,
    method: &'static str,
    params: &'a Params,
}

/// A notification or a response.
#[derive(Deserialize)]
struct Incoming<Params, Result> {
    id: Option<u64>,
    method: Option<String>,
    params: Option<Params>,
    result: Option<Result>,
    error: Option<RpcError>,
}

#[derive(Deserialize)]
struct RpcError {
    code: i32,
    message: String,
    #[serde(default)]
    data: serde_json::Value,
}

impl Connection {
    fn greet(&mut self) -> Result<GreetResult> {
        let (id, request) =
            self.request::<Greet>(&GreetParams { version: env!("CARGO_PKG_VERSION").to_owned() })?;
        send(self.stream.get_ref(), &request, &[]).map_err(|_| self.daemon_lost())?;
        self.response(id, |_| Ok(()))
    }

    /// Sends no more, and waits for the daemon to close the connection.
    pub fn wait_until_closed(&mut self) {
        let _ = self.stream.get_ref().shutdown(Shutdown::Write);
        let _ = io::copy(&mut self.stream, &mut io::sink());
    }

    /// Starts a daemon that ends with the connection.
    pub fn private() -> Result<Self> {
        launch::start_private().map(|(stream, daemon)| Self::new(stream, Some(daemon)))
    }

    fn new(stream: UnixStream, private_daemon: Option<Child>) -> Self {
        Self {
            stream: BufReader::with_capacity(64 << 10, stream),
            last_id: 0,
            ask_on_interrupt: false,
            private_daemon,
        }
    }

    pub fn notifier(&self) -> Result<Notifier> {
        self.stream.get_ref().try_clone().map(Notifier).cannot("use the daemon's socket")
    }

    /// Makes a call, and hands over its events until the response comes. Ctrl-C cancels it.
    pub fn call<M: Method>(
        &mut self,
        params: &M::Params,
        descriptors: &[BorrowedFd],
        on_event: impl FnMut(&Notification) -> Result,
    ) -> Result<M::Result> {
        let (id, request) = self.request::<M>(params)?;
        let (notifier, ask_on_interrupt, call) =
            (self.notifier()?, self.ask_on_interrupt, CancelParams { request: id.into() });
        // The daemon may act on the request at once, and a cancellation must not overtake it.
        let signals = interrupt::BlockedSignals::new().cannot("block signals")?;
        send(self.stream.get_ref(), &request, descriptors).map_err(|_| self.daemon_lost())?;
        let tell_call = move |action| {
            let _ = match action {
                CallAction::Interrupt if ask_on_interrupt => notifier.send::<Interrupt>(&call),
                CallAction::Interrupt | CallAction::Cancel => notifier.send::<Cancel>(&call),
                CallAction::Suspend => notifier.send::<Suspend>(&call),
                CallAction::Resume => notifier.send::<Resume>(&call),
            };
        };
        let _handler = signals.handle(tell_call).cannot("watch for signals")?;
        self.response(id, on_event)
    }

    fn request<M: Method>(&mut self, params: &M::Params) -> Result<(u64, Vec<u8>)> {
        self.last_id += 1;
        Ok((self.last_id, json_line(&Request { jsonrpc: "2.0", id: self.last_id, method: M::NAME, params })?))
    }

    fn response<T: DeserializeOwned>(
        &mut self,
        id: u64,
        mut on_event: impl FnMut(&Notification) -> Result,
    ) -> Result<T> {
        let mut line = String::new();
        loop {
            line.clear();
            if self.stream.read_line(&mut line).is_err() || !line.ends_with('\n') {
                return Err(self.daemon_lost());
            }
            let message = match serde_json::from_str::<Incoming<Notification, T>>(&line) {
                Ok(message) if message.belongs_to(id) => message,
                Ok(_) => continue,
                // A message that is not about this call may have other types, and is skipped.
                Err(error) => match serde_json::from_str::<Incoming<IgnoredAny, IgnoredAny>>(&line) {
                    Ok(message) if !message.belongs_to(id) => continue,
                    _ => return Err(protocol_error(&error.to_string())),
                },
            };
            match message {
                Incoming { params: Some(notification), .. } => on_event(&notification)?,
                Incoming { result: Some(result), .. } => return Ok(result),
                Incoming { error: Some(error), .. } => return Err(error.into()),
                _ => return Err(protocol_error("a message is empty")),
            }
        }
    }

    fn daemon_lost(&self) -> Failure {
        let failure = Failure::new(DAEMON_LOST, "The daemon went away before it answered");
        match self.private_daemon {
            Some(_) => failure,
            None => failure.with_detail(format!(
                "The next command starts another. Its log is {}",
                launch::log_path(&bstd_protocol::socket_path()).display()
            )),
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Some(daemon) = &mut self.private_daemon {
            let _ = self.stream.get_ref().shutdown(Shutdown::Both);
            let _ = daemon.wait();
        }
    }
}

impl<Params, Result> Incoming<Params, Result> {
    fn belongs_to(&self, call: u64) -> bool {
        match &self.method {
            Some(method) => method == EVENT,
            // A request that the daemon could not read is answered without an id.
            None => self.id.is_none_or(|id| id == call),
        }
    }
}

impl From<RpcError> for Failure {
    fn from(error: RpcError) -> Self {
        match ErrorReport::deserialize(&error.data) {
            Ok(report) if error.code == COMMAND_CANCELLED => Self::Cancelled(Box::new(report)),
            Ok(report) => report.into(),
            Err(_) if error.data.is_null() => protocol_error(&error.message),
            Err(_) => protocol_error(&format!("{}: {}", error.message, error.data)),
        }
    }
}

fn protocol_error(what: &str) -> Failure {
    Failure::new("protocol-error", format!("The call to the daemon went wrong: {what}"))
        .with_detail("If the daemon is from another release, end it with `bstc daemon stop` and try again.")
}

/// Sends a line, with the descriptors attached to its first bytes.
fn send(mut stream: &UnixStream, line: &[u8], descriptors: &[BorrowedFd]) -> io::Result<()> {
    let mut sent = 0;
    if !descriptors.is_empty() {
        let raw: Vec<_> = descriptors.iter().map(AsRawFd::as_raw_fd).collect();
        let rights = [ControlMessage::ScmRights(&raw)];
        sent =
            sendmsg::<()>(stream.as_raw_fd(), &[IoSlice::new(line)], &rights, MsgFlags::MSG_NOSIGNAL, None)?;
    }
    stream.write_all(&line[sent..])
}

#[cfg(test)]
mod tests {
    use bstd_protocol::{ArtifactDelete, Deleted};

    use super::*;

    /// The outcome of a call to a daemon that sends `lines` and no more, and how many events came.
    fn call(lines: &[&str]) -> (Result<Deleted>, usize) {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        lines.iter().for_each(|line| writeln!(theirs, "{line}").unwrap());
        theirs.shutdown(Shutdown::Write).unwrap();
        let mut events = 0;
        let outcome = Connection::new(ours, None).call::<ArtifactDelete>(&Default::default(), &[], |_| {
            events += 1;
            Ok(())
        });
        (outcome, events)
    }

    fn reason(lines: &[&str]) -> String {
        call(lines).0.unwrap_err().report().unwrap().reason.clone().unwrap()
    }

    #[test]
    fn passes_over_what_is_not_about_the_call() {
        let (outcome, events) = call(&[
            r#"{"method":"event","params":{"request":1,"sequence":0,"time":0,"event":{"type":"new"}}}"#,
            r#"{"method":"other","params":[]}"#,
            r#"{"id":2,"result":{"cancelled":false}}"#,
            r#"{"id":1,"result":{"removed":["a"]}}"#,
        ]);
        assert_eq!((outcome.unwrap().removed, events), (vec!["a".into()], 1));
    }

    #[test]
    fn tells_failures_apart() {
        let cancelled = r#"{"id":1,"error":{"code":2,"message":"","data":{"domain":"stream","message":""}}}"#;
        assert!(matches!(call(&[cancelled]).0, Err(Failure::Cancelled(_))));
        assert_eq!(
            reason(&[r#"{"id":null,"error":{"code":-32700,"message":"Parse error"}}"#]),
            "protocol-error"
        );
        assert_eq!(reason(&["nonsense"]), "protocol-error");
        assert_eq!(reason(&[]), DAEMON_LOST);
    }
}
