//! The `initialize` request: the editor's settings and folders, and the server's capabilities.

use std::collections::BTreeMap;
use std::path::PathBuf;

use bstd_protocol::Invocation;
use lsp_types::{
    CodeLensOptions, CompletionOptions, DidChangeWatchedFilesRegistrationOptions, ExecuteCommandOptions,
    FileSystemWatcher, GlobPattern, InitializeResult, PositionEncodingKind, Registration, RegistrationParams,
    SaveOptions, ServerCapabilities, ServerInfo, TextDocumentSyncKind, TextDocumentSyncOptions,
    WorkDoneProgressOptions, WorkspaceFoldersServerCapabilities, WorkspaceOptions,
};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::capabilities::ClientCapabilities;
use crate::commands::Command;
use crate::error::Result;
use crate::params::parse;
use crate::uri;

/// The settings that an editor can pass in `initializationOptions`.
#[derive(Default, Deserialize)]
#[serde(default)]
struct InitializationOptions {
    preset: Option<String>,
    options: Option<ProjectOptions>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "`options` must map names to strings or booleans")]
enum ProjectOptions {
    Named(BTreeMap<String, OptionValue>),
    /// How Lua writes an empty table.
    Empty([(); 0]),
}

#[derive(Deserialize)]
#[serde(untagged)]
enum OptionValue {
    Text(String),
    Bool(bool),
}

/// The command line's invocation, with the editor's settings over it.
pub fn invocation(params: &Value, mut invocation: Invocation) -> Result<Invocation> {
    let settings =
        parse::<Option<InitializationOptions>>(params["initializationOptions"].clone())?.unwrap_or_default();
    invocation.preset = settings.preset.filter(|it| !it.is_empty()).or(invocation.preset);
    if let Some(ProjectOptions::Named(options)) = settings.options {
        invocation.options.retain(|(name, _)| !options.contains_key(name));
        invocation.options.extend(options.into_iter().map(|(name, value)| match value {
            OptionValue::Text(text) => (name, text),
            OptionValue::Bool(on) => (name, on.to_string()),
        }));
    }
    Ok(invocation)
}

/// The response to `initialize`: the server's name and capabilities.
pub fn result(client: &ClientCapabilities) -> InitializeResult {
    let sync = TextDocumentSyncOptions {
        open_close: Some(true),
        change: Some(TextDocumentSyncKind::Full),
        save: Some(SaveOptions { include_text: Some(false) }.into()),
        ..Default::default()
    };
    let folders =
        WorkspaceFoldersServerCapabilities { supported: Some(true), change_notifications: Some(true.into()) };
    let capabilities = ServerCapabilities {
        position_encoding: Some(PositionEncodingKind::UTF16),
        text_document_sync: Some(sync.into()),
        definition_provider: Some(true.into()),
        references_provider: Some(true.into()),
        hover_provider: Some(true.into()),
        completion_provider: Some(CompletionOptions {
            trigger_characters: Some(["{", ":", "/"].map(String::from).into()),
            ..Default::default()
        }),
        workspace_symbol_provider: Some(true.into()),
        code_lens_provider: Some(CodeLensOptions { resolve_provider: Some(false), ..Default::default() }),
        code_action_provider: Some((!client.code_lenses()).into()),
        execute_command_provider: Some(ExecuteCommandOptions {
            commands: Command::ALL.map(|it| it.id().to_owned()).into(),
            work_done_progress_options: WorkDoneProgressOptions {
                work_done_progress: client.work_done_progress().then_some(true),
            },
        }),
        workspace: Some(WorkspaceOptions { workspace_folders: Some(folders), ..Default::default() }),
        ..Default::default()
    };
    let server_info = ServerInfo { name: "bstd".into(), version: Some(env!("CARGO_PKG_VERSION").into()) };
    InitializeResult { capabilities, server_info: Some(server_info) }
}

/// The paths in a list of workspace folders. Entries that are malformed or not local are skipped.
pub fn folder_paths(list: &Value) -> impl Iterator<Item = PathBuf> {
    list.as_array().into_iter().flatten().filter_map(|folder| uri::to_path(&folder["uri"].as_str()?.into()))
}

/// The registration that makes the editor report changes that other programs make to a project's files.
pub fn file_watchers() -> RegistrationParams {
    let watchers = ["**/*.{bst,yml,yaml,inc,refs}", "**/project.conf"]
        .map(|glob| FileSystemWatcher { glob_pattern: GlobPattern::Pattern(glob.into()), kind: None });
    let options = DidChangeWatchedFilesRegistrationOptions { watchers: watchers.into() };
    let method = "workspace/didChangeWatchedFiles";
    let registration =
        Registration { id: method.into(), method: method.into(), register_options: Some(json!(options)) };
    RegistrationParams { registrations: vec![registration] }
}
