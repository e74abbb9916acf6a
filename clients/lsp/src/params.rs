//! Parsing the parameters of the editor's messages.
//!
//! The types here stand in for those of `lsp_types` that would reject a message over a field that the server
//! does not use.

use lsp_server::ErrorCode;
use lsp_types::{TextDocumentIdentifier, Uri};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::error::{RequestError, Result};

/// The parameters of any message about one file.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TextDocumentParams {
    pub text_document: TextDocumentIdentifier,
}

/// The `textDocument` of `didOpen` and `didChange`.
#[derive(Deserialize)]
pub struct DocumentVersion {
    pub uri: Uri,
    pub version: Option<i32>,
}

/// The parameters of `workspace/symbol`.
#[derive(Deserialize)]
pub struct SymbolParams {
    pub query: String,
}

pub fn parse<T: DeserializeOwned>(params: Value) -> Result<T> {
    serde_json::from_value(params)
        .map_err(|error| RequestError::Rejected(ErrorCode::InvalidParams, error.to_string()))
}
