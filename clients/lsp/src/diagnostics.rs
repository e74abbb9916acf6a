//! Checks the open files whenever typing pauses.

use std::cmp::Reverse;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use bstd_protocol as protocol;
use bstd_protocol::{EditorCheck, Severity};
use lsp_types::{
    Code, Diagnostic, DiagnosticRelatedInformation, DiagnosticSeverity, MessageType,
    PublishDiagnosticsNotification, PublishDiagnosticsParams, Range, Uri,
};
use parking_lot::Mutex;

use crate::capabilities::ClientCapabilities;
use crate::daemon::DaemonClient;
use crate::error::RequestError;
use crate::outgoing;
use crate::workspace::{SpanConverter, Workspace, is_buildstream_file, project_of};

/// How long the workspace must stay unchanged before it is checked.
const DEBOUNCE_DELAY: Duration = Duration::from_millis(150);
const SOURCE: &str = "bstd";

struct Checker {
    workspace: Arc<Mutex<Workspace>>,
    daemon: DaemonClient,
    capabilities: Arc<ClientCapabilities>,
}

/// Starts the thread that checks. Send to it after each change to the workspace; it ends when the sender is
/// dropped.
pub fn start(
    workspace: Arc<Mutex<Workspace>>,
    daemon: DaemonClient,
    capabilities: Arc<ClientCapabilities>,
) -> Sender<()> {
    let (changed, changes) = mpsc::channel();
    let checker = Checker { workspace, daemon, capabilities };
    thread::spawn(move || {
        while changes.recv().is_ok() {
            while changes.recv_timeout(DEBOUNCE_DELAY).is_ok() {}
            checker.check_all();
        }
    });
    changed
}

pub fn clear(uri: Uri) {
    publish(uri, None, Vec::new());
}

fn publish(uri: Uri, version: Option<i32>, diagnostics: Vec<Diagnostic>) {
    outgoing::notify::<PublishDiagnosticsNotification>(PublishDiagnosticsParams {
        uri,
        version,
        diagnostics,
    });
}

impl Checker {
    /// Checks every open file, the last edited first. Stops early if the workspace changes.
    fn check_all(&self) {
        let snapshot = self.workspace.lock().clone();
        let mut documents: Vec<_> = snapshot.documents.iter().collect();
        documents.sort_by_key(|(_, document)| Reverse(document.revision));
        for (path, document) in documents {
            let diagnostics = self.check(&snapshot, path);
            // Held while publishing, so that nothing follows the message that clears a closed file.
            let current = self.workspace.lock();
            if current.revision != snapshot.revision {
                return;
            }
            publish(document.uri.clone(), Some(document.version), diagnostics);
        }
    }

    fn check(&self, snapshot: &Workspace, path: &Path) -> Vec<Diagnostic> {
        let Some((project, params)) = project_of(path).zip(snapshot.file_params(path)) else {
            return Vec::new();
        };
        match self.daemon.call::<EditorCheck>(&params) {
            Ok(found) => {
                let mut span_converter = snapshot.span_converter(project);
                found.diagnostics.into_iter().map(|it| self.to_lsp(it, &mut span_converter)).collect()
            }
            Err(RequestError::Failed(message)) if is_buildstream_file(path) => {
                vec![Diagnostic {
                    range: Range::default(),
                    severity: Some(DiagnosticSeverity::Error),
                    source: Some(SOURCE.into()),
                    message: message.into(),
                    ..Default::default()
                }]
            }
            Err(RequestError::Failed(message)) => {
                outgoing::log(MessageType::Log, &format!("Cannot check {}: {message}", path.display()));
                Vec::new()
            }
            Err(_) => Vec::new(),
        }
    }

    fn to_lsp(&self, diagnostic: protocol::Diagnostic, span_converter: &mut SpanConverter) -> Diagnostic {
        let protocol::Diagnostic { span, severity, reason, message, related } = diagnostic;
        let severity = match severity {
            Severity::Error => DiagnosticSeverity::Error,
            Severity::Warning => DiagnosticSeverity::Warning,
            Severity::Hint => DiagnosticSeverity::Hint,
        };
        let (message, related_information) = match related {
            Some(cause) if self.capabilities.related_information() => {
                let location = span_converter.location(&cause);
                (message, Some(vec![DiagnosticRelatedInformation { location, message: "The cause".into() }]))
            }
            Some(cause) => {
                (format!("{message}\nSee {}:{}", cause.path.display(), cause.start.line + 1), None)
            }
            None => (message, None),
        };
        Diagnostic {
            range: span_converter.location(&span).range,
            severity: Some(severity),
            code: reason.map(Code::String),
            source: Some(SOURCE.into()),
            message: message.into(),
            related_information,
            ..Default::default()
        }
    }
}
