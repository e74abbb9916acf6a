//! `editor.*`.

use std::ops::Range;
use std::path::Path;

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::editor::{analyze, has_project, key_and_state};
use bstd_format::Position;
use bstd_ide::{Completion, Diagnostic, NameKind, Severity, Span, Symbol};
use bstd_protocol as wire;
use bstd_protocol::{EditorFileParams, EditorPointParams};

use crate::call::Call;

pub(super) fn register(table: &mut super::MethodTable) {
    table.command::<wire::EditorCheck>(|it| &mut it.invocation, check);
    table.command::<wire::EditorElement>(|it| &mut it.invocation, element);
    table.command::<wire::EditorDefinition>(|it| &mut it.invocation, definition);
    table.command::<wire::EditorReferences>(|it| &mut it.invocation, references);
    table.command::<wire::EditorHover>(|it| &mut it.invocation, hover);
    table.command::<wire::EditorComplete>(|it| &mut it.invocation, complete);
    table.command::<wire::EditorSymbols>(|it| &mut it.invocation, symbols);
}

fn check(request: &Request, _: &Call, params: EditorFileParams) -> Result<wire::Diagnostics> {
    let convert = |Diagnostic { range, severity, reason, message, related }| wire::Diagnostic {
        span: span_in(&params.path, range),
        severity: match severity {
            Severity::Error => wire::Severity::Error,
            Severity::Warning => wire::Severity::Warning,
            Severity::Hint => wire::Severity::Hint,
        },
        reason,
        message,
        related: related.map(span),
    };
    let found = analyze(request, params.buffers, |it| it.check(&params.path))?;
    Ok(wire::Diagnostics { diagnostics: found.into_iter().map(convert).collect() })
}

fn element(request: &Request, _: &Call, params: EditorFileParams) -> Result<wire::EditorElementResult> {
    let name =
        has_project(request).then(|| analyze(request, params.buffers, |it| Ok(it.element(&params.path))));
    Ok(wire::EditorElementResult { element: name.transpose()?.flatten() })
}

fn definition(request: &Request, _: &Call, params: EditorPointParams) -> Result<wire::Spans> {
    let found =
        analyze(request, params.buffers, |it| it.definition(&params.path, from_wire(params.position)))?;
    Ok(wire::Spans { spans: found.into_iter().map(span).collect() })
}

fn references(request: &Request, _: &Call, params: EditorPointParams) -> Result<wire::Spans> {
    let found =
        analyze(request, params.buffers, |it| it.references(&params.path, from_wire(params.position)))?;
    Ok(wire::Spans { spans: found.into_iter().map(span).collect() })
}

fn hover(request: &Request, _: &Call, params: EditorPointParams) -> Result<wire::HoverResult> {
    let Some(found) =
        analyze(request, params.buffers, |it| it.hover(&params.path, from_wire(params.position)))?
    else {
        return Ok(wire::HoverResult { markdown: None, span: None });
    };
    // An element that does not load as it is saved has neither key nor state.
    let saved = found.element.and_then(|name| key_and_state(request, &name).ok()?).map(|(key, state)| {
        let key = key.map(|key| format!("Key: `{key}`\n\n")).unwrap_or_default();
        format!("\n\n{key}State, as saved: {}", crate::element_fields::state(state).words())
    });
    Ok(wire::HoverResult {
        markdown: Some(found.markdown + &saved.unwrap_or_default()),
        span: Some(span_in(&params.path, found.range)),
    })
}

fn complete(request: &Request, _: &Call, params: EditorPointParams) -> Result<wire::Completions> {
    let (start, found) =
        analyze(request, params.buffers, |it| it.complete(&params.path, from_wire(params.position)))?;
    let convert =
        |Completion { text, kind, detail }| wire::Completion { text, kind: name_kind(kind), detail };
    Ok(wire::Completions { start: position(start), completions: found.into_iter().map(convert).collect() })
}

fn symbols(request: &Request, _: &Call, params: wire::EditorSymbolsParams) -> Result<wire::Symbols> {
    let found = analyze(request, Default::default(), |it| Ok(it.symbols(&params.query)))?;
    let convert = |it: Symbol| wire::Symbol { name: it.name, kind: name_kind(it.kind), span: span(it.span) };
    Ok(wire::Symbols { symbols: found.into_iter().map(convert).collect() })
}

fn name_kind(kind: NameKind) -> wire::NameKind {
    match kind {
        NameKind::Element => wire::NameKind::Element,
        NameKind::Kind => wire::NameKind::Kind,
        NameKind::Key => wire::NameKind::Key,
        NameKind::Variable => wire::NameKind::Variable,
        NameKind::Option => wire::NameKind::Option,
        NameKind::File => wire::NameKind::File,
        NameKind::Value => wire::NameKind::Value,
    }
}

fn from_wire(wire::Position { line, column }: wire::Position) -> Position {
    Position { line, column }
}

fn position(Position { line, column }: Position) -> wire::Position {
    wire::Position { line, column }
}

fn span(span: Span) -> wire::Span {
    span_in(&span.path, span.range)
}

fn span_in(path: &Path, range: Range<Position>) -> wire::Span {
    wire::Span { path: path.to_owned(), start: position(range.start), end: position(range.end) }
}
