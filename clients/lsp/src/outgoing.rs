//! Writing messages to the editor.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::atomic::{AtomicI32, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};

use lsp_server::{Message, Notification, Request, RequestId, Response};
use lsp_types::{
    LogMessageNotification, LogMessageParams, MessageType, ShowMessageNotification, ShowMessageParams,
};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::error::Result;
use crate::incoming::InvalidMessage;

pub fn notify<N: lsp_types::Notification>(params: N::Params) {
    notify_untyped(N::METHOD.into(), json!(params));
}

/// Sends parameters that the notification's type in `lsp_types` cannot hold.
pub fn notify_untyped(method: String, params: Value) {
    send(Notification { method, params }.into());
}

pub fn show(kind: MessageType, message: &str) {
    notify::<ShowMessageNotification>(ShowMessageParams { kind, message: message.into() });
}

pub fn log(kind: MessageType, message: &str) {
    notify::<LogMessageNotification>(LogMessageParams { kind, message: message.into() });
}

pub fn respond(id: RequestId, outcome: Result<Value>) {
    send(Message::Response(match outcome {
        Ok(result) => Response { id, result: Some(result), error: None },
        Err(failure) => Response { id, result: None, error: Some(failure.into()) },
    }));
}

/// Answers an invalid message. The response is written by hand, because [`Response`] cannot hold every id.
pub fn reject(InvalidMessage { id, code, message }: InvalidMessage) {
    let error = json!({"code": code as i32, "message": message});
    let body = json!({"jsonrpc": "2.0", "id": id, "error": error}).to_string();
    let mut output = io::stdout().lock();
    let _ = write!(output, "Content-Length: {}\r\n\r\n{body}", body.len()).and_then(|()| output.flush());
}

/// Writes a message. Errors are ignored: if the editor is gone, the reading thread sees the end of its input.
fn send(message: Message) {
    let _ = message.write(&mut io::stdout().lock());
}

/// The server's requests to the editor that have no response yet.
#[derive(Default)]
pub struct OutgoingRequests {
    next_id: AtomicI32,
    pending: Mutex<BTreeMap<RequestId, Sender<bool>>>,
}

impl OutgoingRequests {
    /// Sends a request. The receiver gets whether the response was a success.
    pub fn send<R: lsp_types::Request>(&self, params: R::Params) -> Receiver<bool> {
        let id = RequestId::from(self.next_id.fetch_add(1, Ordering::Relaxed));
        let (sender, receiver) = mpsc::channel();
        self.pending.lock().insert(id.clone(), sender);
        send(Request { id, method: R::METHOD.into(), params: json!(params) }.into());
        receiver
    }

    pub fn complete(&self, response: &Response) {
        if let Some(pending) = self.pending.lock().remove(&response.id) {
            let _ = pending.send(response.error.is_none());
        }
    }
}
