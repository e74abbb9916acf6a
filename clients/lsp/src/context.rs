//! What the handlers in `queries` and `commands` share.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_protocol::{EditorElement, EditorFileParams};
use lsp_types::{MessageType, Uri};
use serde::Serialize;

use crate::capabilities::ClientCapabilities;
use crate::daemon::DaemonClient;
use crate::error::{RequestError, Result};
use crate::line_index::LineIndex;
use crate::outgoing::{self, OutgoingRequests};
use crate::progress::ProgressToken;
use crate::uri;
use crate::workspace::{Workspace, project_of};

/// Everything that one request's handler uses, on its own thread.
pub struct RequestContext {
    /// A snapshot from when the request arrived.
    pub workspace: Workspace,
    pub daemon: DaemonClient,
    pub capabilities: Arc<ClientCapabilities>,
    pub outgoing_requests: Arc<OutgoingRequests>,
    pub token: ProgressToken,
}

/// An element's name, and the folder of its project.
#[derive(Serialize)]
pub struct Element {
    pub project: PathBuf,
    pub name: String,
}

impl RequestContext {
    /// The element that a file defines, if any.
    pub fn element(&self, uri: &Uri) -> Result<Option<Element>> {
        let Some((project, _, params)) = self.project_file(uri) else { return Ok(None) };
        Ok(self.daemon.call::<EditorElement>(&params)?.element.map(|name| Element { project, name }))
    }

    /// A file's project, its lines, and the parameters of a daemon call about it. `None` if it is in no project.
    pub fn project_file(&self, uri: &Uri) -> Option<(PathBuf, LineIndex, EditorFileParams)> {
        let path = uri::to_path(uri)?;
        let params = self.workspace.file_params(&path)?;
        Some((project_of(&path)?.into(), self.workspace.lines(&path), params))
    }
}

/// Logs a failed daemon call, and gives an empty result instead. Editors send queries without the user asking, and
/// would show an error for each; the diagnostics already say what is wrong.
pub fn log_failure<T: Default>(outcome: Result<T>) -> Result<T> {
    if let Err(RequestError::Failed(message)) = &outcome {
        outgoing::log(MessageType::Log, message);
        return Ok(T::default());
    }
    outcome
}
