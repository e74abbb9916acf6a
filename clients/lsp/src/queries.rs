//! The handlers of read-only requests: definition, references, hover, completion and symbols.

use std::path::{Path, PathBuf};

use bstd_protocol::{
    EditorComplete, EditorDefinition, EditorFileParams, EditorHover, EditorPointParams, EditorReferences,
    EditorSymbols, EditorSymbolsParams, NameKind, Span,
};
use lsp_types::{
    BaseSymbolInformation, CompletionItem, CompletionItemKind, CompletionList, Hover, Location,
    SymbolInformation, SymbolKind, TextDocumentPositionParams, TextEdit,
};
use serde_json::Value;

use crate::context::{Element, RequestContext, log_failure};
use crate::error::Result;
use crate::line_index::LineIndex;
use crate::params::{SymbolParams, TextDocumentParams, parse};

/// The position that a request is about, in a file of a project.
struct Cursor {
    project: PathBuf,
    lines: LineIndex,
    params: EditorPointParams,
}

impl RequestContext {
    pub fn definition(&self, params: Value) -> Result<Option<Vec<Location>>> {
        self.at_cursor(params, |cursor| {
            Ok(self.locations(&cursor.project, &self.daemon.call::<EditorDefinition>(&cursor.params)?.spans))
        })
    }

    pub fn references(&self, params: Value) -> Result<Option<Vec<Location>>> {
        let with_declaration = params["context"]["includeDeclaration"] == true;
        self.at_cursor(params, |cursor| {
            let declarations = self.daemon.call::<EditorDefinition>(&cursor.params)?.spans;
            let mut spans = self.daemon.call::<EditorReferences>(&cursor.params)?.spans;
            spans.retain(|it| !declarations.contains(it));
            if with_declaration {
                spans.splice(..0, declarations);
            }
            Ok(self.locations(&cursor.project, &spans))
        })
    }

    pub fn hover(&self, params: Value) -> Result<Option<Hover>> {
        self.at_cursor(params, |cursor| {
            let found = self.daemon.call::<EditorHover>(&cursor.params)?;
            Ok(found.markdown.map(|markdown| Hover {
                contents: self.capabilities.hover_format().contents(markdown),
                range: found.span.map(|span| cursor.lines.range(span.start, span.end)),
            }))
        })
        .map(Option::flatten)
    }

    pub fn completion(&self, params: Value) -> Result<Option<CompletionList>> {
        self.at_cursor(params, |cursor| {
            let found = self.daemon.call::<EditorComplete>(&cursor.params)?;
            let range = cursor.lines.range(found.start, cursor.params.position);
            let items = found.completions.into_iter().map(|it| CompletionItem {
                label: it.text.clone(),
                kind: Some(lsp_kinds(it.kind).0),
                detail: it.detail,
                text_edit: Some(TextEdit { range, new_text: it.text }.into()),
                ..Default::default()
            });
            // Incomplete, because typing more can bring other items, such as the elements behind a junction.
            Ok(CompletionList { is_incomplete: true, items: items.collect(), ..Default::default() })
        })
    }

    /// Searches every project in the workspace, skipping those that fail to load.
    pub fn symbols(&self, params: Value) -> Result<Vec<SymbolInformation>> {
        let SymbolParams { query } = parse(params)?;
        let mut symbols = Vec::new();
        for project in self.workspace.projects() {
            let params = EditorSymbolsParams {
                invocation: self.workspace.invocation_in(&project),
                query: query.clone(),
            };
            let Some(found) = log_failure(self.daemon.call::<EditorSymbols>(&params).map(Some))? else {
                continue;
            };
            let mut span_converter = self.workspace.span_converter(&project);
            let container = project.file_name().unwrap_or_default().to_string_lossy();
            symbols.extend(found.symbols.iter().map(|it| {
                let base = BaseSymbolInformation {
                    name: it.name.clone(),
                    kind: lsp_kinds(it.kind).1,
                    tags: None,
                    container_name: Some(container.to_string()),
                };
                SymbolInformation::new(None, span_converter.location(&it.span), base)
            }));
        }
        Ok(symbols)
    }

    /// Handles `bstd/element`, an extension to LSP: the project and name of the element that a file defines.
    pub fn element_of_file(&self, params: Value) -> Result<Option<Element>> {
        self.element(&parse::<TextDocumentParams>(params)?.text_document.uri)
    }

    /// Runs `answer` for a request's position. `None` if the file is in no project, or the daemon call fails.
    fn at_cursor<T>(&self, params: Value, answer: impl FnOnce(Cursor) -> Result<T>) -> Result<Option<T>> {
        let TextDocumentPositionParams { text_document, position } = parse(params)?;
        let Some((project, lines, file)) = self.project_file(&text_document.uri) else { return Ok(None) };
        let EditorFileParams { invocation, buffers, path } = file;
        let params = EditorPointParams { invocation, buffers, path, position: lines.to_daemon(position) };
        log_failure(answer(Cursor { project, lines, params }).map(Some))
    }

    fn locations(&self, project: &Path, spans: &[Span]) -> Vec<Location> {
        let mut span_converter = self.workspace.span_converter(project);
        spans.iter().map(|span| span_converter.location(span)).collect()
    }
}

/// The kinds that choose a name's icon. Only those that every editor knows are used.
fn lsp_kinds(kind: NameKind) -> (CompletionItemKind, SymbolKind) {
    match kind {
        NameKind::Element => (CompletionItemKind::Module, SymbolKind::Module),
        NameKind::Kind => (CompletionItemKind::Class, SymbolKind::Class),
        NameKind::Key => (CompletionItemKind::Property, SymbolKind::Property),
        NameKind::Variable => (CompletionItemKind::Variable, SymbolKind::Variable),
        NameKind::Option => (CompletionItemKind::Enum, SymbolKind::Enum),
        NameKind::File => (CompletionItemKind::File, SymbolKind::File),
        NameKind::Value => (CompletionItemKind::Value, SymbolKind::String),
    }
}
