//! The optional parts of LSP that the editor supports.

use lsp_types::{
    CodeLensClientCapabilities, DiagnosticsCapabilities, DidChangeWatchedFilesClientCapabilities,
    HoverClientCapabilities, MarkupKind, PublishDiagnosticsClientCapabilities,
    TextDocumentClientCapabilities, WindowClientCapabilities, WorkspaceClientCapabilities,
};
use serde::Deserialize;
use serde_json::Value;

use crate::markup::HoverFormat;

/// The editor's capabilities, with a method for each that the server uses.
pub struct ClientCapabilities(lsp_types::ClientCapabilities);

impl ClientCapabilities {
    /// Reads the capabilities that the server uses, each on its own. Deserializing the whole object would lose them
    /// all to one malformed member, such as the `[]` that Lua writes for an empty table.
    pub fn from_json(all: &Value) -> Self {
        let document = &all["textDocument"];
        let formats = document["hover"]["contentFormat"].as_array().into_iter().flatten();
        let text_document = TextDocumentClientCapabilities {
            hover: Some(HoverClientCapabilities {
                content_format: Some(formats.filter_map(|it| MarkupKind::deserialize(it).ok()).collect()),
                ..Default::default()
            }),
            publish_diagnostics: Some(PublishDiagnosticsClientCapabilities {
                diagnostics_capabilities: DiagnosticsCapabilities {
                    related_information: document["publishDiagnostics"]["relatedInformation"].as_bool(),
                    ..Default::default()
                },
                ..Default::default()
            }),
            code_lens: (!document["codeLens"].is_null()).then(CodeLensClientCapabilities::default),
            ..Default::default()
        };
        let workspace = WorkspaceClientCapabilities {
            did_change_watched_files: Some(DidChangeWatchedFilesClientCapabilities {
                dynamic_registration: all["workspace"]["didChangeWatchedFiles"]["dynamicRegistration"]
                    .as_bool(),
                ..Default::default()
            }),
            ..Default::default()
        };
        let window = WindowClientCapabilities {
            work_done_progress: all["window"]["workDoneProgress"].as_bool(),
            ..Default::default()
        };
        Self(lsp_types::ClientCapabilities {
            text_document: Some(text_document),
            workspace: Some(workspace),
            window: Some(window),
            ..Default::default()
        })
    }

    pub fn work_done_progress(&self) -> bool {
        self.0.window.and_then(|it| it.work_done_progress) == Some(true)
    }

    /// Whether the server may register file watchers.
    pub fn file_watchers(&self) -> bool {
        self.0.workspace.as_ref().and_then(|it| it.did_change_watched_files?.dynamic_registration)
            == Some(true)
    }

    pub fn hover_format(&self) -> HoverFormat {
        let formats =
            self.0.text_document.as_ref().and_then(|it| it.hover.as_ref()?.content_format.as_deref());
        HoverFormat::preferred(formats.unwrap_or_default())
    }

    /// Whether a diagnostic can link to a second location.
    pub fn related_information(&self) -> bool {
        let diagnostics = self.0.text_document.as_ref().and_then(|it| it.publish_diagnostics.as_ref());
        diagnostics.and_then(|it| it.diagnostics_capabilities.related_information) == Some(true)
    }

    pub fn code_lenses(&self) -> bool {
        self.0.text_document.as_ref().is_some_and(|it| it.code_lens.is_some())
    }
}
