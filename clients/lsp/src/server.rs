//! The server's lifecycle, and the dispatch of requests and notifications.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::thread;

use bstd_protocol::Invocation;
use lsp_server::{ErrorCode, Message, Notification, Request, RequestId, ResponseError};
use lsp_types::{MessageType, RegistrationRequest};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::capabilities::ClientCapabilities;
use crate::context::RequestContext;
use crate::daemon::{Connect, DaemonClient};
use crate::error::{RequestError, Result};
use crate::outgoing::{self, OutgoingRequests};
use crate::params::{DocumentVersion, TextDocumentParams, parse};
use crate::progress::ProgressToken;
use crate::workspace::{Document, Workspace};
use crate::{diagnostics, initialize, parent_process, uri};

/// Handles the editor's messages, one at a time.
pub struct Server {
    connect: Connect,
    lifecycle: Lifecycle,
}

enum Lifecycle {
    Uninitialized(Box<Invocation>),
    Serving(Session),
    ShutDown,
}

/// The state between `initialize` and `shutdown`. Dropping it cancels the running requests.
struct Session {
    connect: Connect,
    capabilities: Arc<ClientCapabilities>,
    workspace: Arc<Mutex<Workspace>>,
    wake_checker: Sender<()>,
    outgoing_requests: Arc<OutgoingRequests>,
    running: Arc<Mutex<HashMap<RequestId, (ProgressToken, DaemonClient)>>>,
}

impl Server {
    pub fn new(invocation: Invocation, connect: Connect) -> Self {
        Self { connect, lifecycle: Lifecycle::Uninitialized(Box::new(invocation)) }
    }

    pub fn is_shut_down(&self) -> bool {
        matches!(self.lifecycle, Lifecycle::ShutDown)
    }

    pub fn handle(&mut self, message: Message) -> ControlFlow<()> {
        match (message, &self.lifecycle) {
            (Message::Request(request), _) => self.handle_request(request),
            (Message::Notification(it), _) if it.method == "exit" => return ControlFlow::Break(()),
            (Message::Notification(Notification { method, params }), Lifecycle::Serving(session)) => {
                if let Err(failure) = session.handle_notification(&method, params) {
                    outgoing::log(
                        MessageType::Error,
                        &format!("{method}: {}", ResponseError::from(failure).message),
                    );
                }
            }
            (Message::Response(response), Lifecycle::Serving(session)) => {
                session.outgoing_requests.complete(&response)
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn handle_request(&mut self, request: Request) {
        let reject = |code, why: &str| Err(RequestError::Rejected(code, why.into()));
        let outcome = match (&self.lifecycle, request.method.as_str()) {
            (Lifecycle::Uninitialized(invocation), "initialize") => {
                initialize::invocation(&request.params, (**invocation).clone()).map(|invocation| {
                    let session = Session::new(self.connect, invocation, &request.params);
                    let result = json!(initialize::result(&session.capabilities));
                    self.lifecycle = Lifecycle::Serving(session);
                    result
                })
            }
            (Lifecycle::Uninitialized(_), _) => {
                reject(ErrorCode::ServerNotInitialized, "`initialize` must come first")
            }
            (Lifecycle::Serving(_), "initialize") => reject(ErrorCode::InvalidRequest, "Already initialized"),
            (Lifecycle::Serving(_), "shutdown") => {
                self.lifecycle = Lifecycle::ShutDown;
                Ok(Value::Null)
            }
            (Lifecycle::Serving(session), method) => match handler(method) {
                Some(handler) => return session.spawn_handler(handler, request),
                None => reject(ErrorCode::MethodNotFound, &format!("No method {method}")),
            },
            (Lifecycle::ShutDown, _) => reject(ErrorCode::InvalidRequest, "The server is shut down"),
        };
        outgoing::respond(request.id, outcome);
    }
}

type Handler = fn(&RequestContext, Value) -> Result<Value>;

fn handler(method: &str) -> Option<Handler> {
    Some(match method {
        "textDocument/definition" => |context, params| Ok(json!(context.definition(params)?)),
        "textDocument/references" => |context, params| Ok(json!(context.references(params)?)),
        "textDocument/hover" => |context, params| Ok(json!(context.hover(params)?)),
        "textDocument/completion" => |context, params| Ok(json!(context.completion(params)?)),
        "textDocument/codeLens" => |context, params| Ok(json!(context.code_lenses(params)?)),
        "textDocument/codeAction" => |context, params| Ok(json!(context.code_actions(params)?)),
        "workspace/symbol" => |context, params| Ok(json!(context.symbols(params)?)),
        "workspace/executeCommand" => |context, params| Ok(json!(context.execute_command(params)?)),
        "bstd/element" => |context, params| Ok(json!(context.element_of_file(params)?)),
        _ => return None,
    })
}

impl Session {
    fn new(connect: Connect, invocation: Invocation, params: &Value) -> Self {
        let capabilities = Arc::new(ClientCapabilities::from_json(&params["capabilities"]));
        let mut folders: Vec<_> = initialize::folder_paths(&params["workspaceFolders"]).collect();
        if folders.is_empty() {
            let chosen = invocation.directory.as_ref().map(|it| invocation.working_directory.join(it));
            let root = params["rootUri"].as_str().and_then(|it| uri::to_path(&it.into()));
            folders.extend(root.or(params["rootPath"].as_str().map(Into::into)).or(chosen));
        }
        params["processId"].as_u64().into_iter().for_each(parent_process::exit_with);
        let workspace =
            Arc::new(Mutex::new(Workspace { invocation: invocation.into(), folders, ..Default::default() }));
        let wake_checker =
            diagnostics::start(workspace.clone(), DaemonClient::new(connect), capabilities.clone());
        Self {
            connect,
            capabilities,
            workspace,
            wake_checker,
            outgoing_requests: Arc::default(),
            running: Arc::default(),
        }
    }

    fn spawn_handler(&self, handler: Handler, request: Request) {
        let context = RequestContext {
            workspace: self.workspace.lock().clone(),
            daemon: DaemonClient::new(self.connect),
            capabilities: self.capabilities.clone(),
            outgoing_requests: self.outgoing_requests.clone(),
            token: ProgressToken::of(&request),
        };
        let running = self.running.clone();
        running.lock().insert(request.id.clone(), (context.token.clone(), context.daemon.clone()));
        thread::spawn(move || {
            let bug = |_| {
                Err(RequestError::Rejected(ErrorCode::InternalError, "The request hit a bug in bstc".into()))
            };
            let outcome =
                catch_unwind(AssertUnwindSafe(|| handler(&context, request.params))).unwrap_or_else(bug);
            running.lock().remove(&request.id);
            outgoing::respond(request.id, outcome);
        });
    }

    fn handle_notification(&self, method: &str, params: Value) -> Result<()> {
        match method {
            "initialized" if self.capabilities.file_watchers() => {
                self.outgoing_requests.send::<RegistrationRequest>(initialize::file_watchers());
            }
            "$/cancelRequest" => {
                let wanted: RequestId = parse(params["id"].clone())?;
                self.cancel(|id, _| *id == wanted);
            }
            "window/workDoneProgress/cancel" => self.cancel(|_, token| token.to_json() == params["token"]),
            "textDocument/didOpen" => self.set_text(&params, &params["textDocument"])?,
            "textDocument/didChange" => {
                if let Some(change) = params["contentChanges"].as_array().and_then(|it| it.last()) {
                    self.set_text(&params, change)?;
                }
            }
            "textDocument/didClose" => {
                let uri = parse::<TextDocumentParams>(params)?.text_document.uri;
                if let Some(path) = uri::to_path(&uri) {
                    self.update_workspace(|workspace| drop(workspace.documents.remove(&path)));
                    diagnostics::clear(uri);
                }
            }
            "textDocument/didSave" | "workspace/didChangeWatchedFiles" => self.update_workspace(|_| {}),
            "workspace/didChangeWorkspaceFolders" => self.update_workspace(|workspace| {
                let paths = |list| initialize::folder_paths(&params["event"][list]);
                workspace.folders.retain(|folder| paths("removed").all(|it| it != *folder));
                workspace.folders.extend(paths("added"));
            }),
            _ => {}
        }
        Ok(())
    }

    fn set_text(&self, params: &Value, content: &Value) -> Result<()> {
        let DocumentVersion { uri, version } = parse(params["textDocument"].clone())?;
        let text = parse::<String>(content["text"].clone())?.into();
        if let Some(path) = uri::to_path(&uri) {
            self.update_workspace(|workspace| {
                let document =
                    Document { uri, version: version.unwrap_or(0), text, revision: workspace.revision };
                workspace.documents.insert(path, document);
            });
        }
        Ok(())
    }

    /// Applies a change as a new revision, and has the open files checked again.
    fn update_workspace(&self, change: impl FnOnce(&mut Workspace)) {
        let mut workspace = self.workspace.lock();
        workspace.revision += 1;
        change(&mut workspace);
        let _ = self.wake_checker.send(());
    }

    fn cancel(&self, wanted: impl Fn(&RequestId, &ProgressToken) -> bool) {
        let running = self.running.lock();
        running
            .iter()
            .filter(|(id, (token, _))| wanted(id, token))
            .for_each(|(_, (_, daemon))| daemon.cancel());
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.cancel(|_, _| true);
        self.update_workspace(|workspace| workspace.documents.clear());
    }
}
