//! Puts the loader's errors at the exact text that they are about.

use std::ops::Range;
use std::path::PathBuf;

use bstd_base::{Error, LoadReason, Provenance, Reason};
use bstd_format::{Outline, Position, YamlToken};

use super::{quoted_after, undefined_variable};
use crate::name::{NameKind, Span};
use crate::occurrences::{Occurrence, value_in};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Severity {
    Error,
    Warning,
    Hint,
}

/// One problem in a file.
#[derive(PartialEq)]
pub struct Diagnostic {
    pub range: Range<Position>,
    pub severity: Severity,
    pub reason: Option<String>,
    pub message: String,
    pub related: Option<Span>,
}

/// Collects the diagnostics of one file.
pub(super) struct FileDiagnostics {
    pub path: PathBuf,
    pub outline: Outline,
    pub occurrences: Vec<Occurrence>,
    pub diagnostics: Vec<Diagnostic>,
}

/// Whether `error` says that a junction's project is not on this machine.
pub(super) fn is_unavailable(error: &Error) -> bool {
    error.has_reason(Reason::JunctionNotFetched) || error.is(LoadReason::SubprojectInconsistent)
}

pub(super) fn unknown_option(error: &Error) -> Option<&str> {
    Some(error.message.strip_suffix("' is not an option")?.rsplit_once('\'')?.1)
}

/// The span of a position in any file. `None` for built-in defaults.
pub(super) fn span_of(
    at: &Provenance,
    range: impl Fn(&Outline, Position) -> Range<Position>,
) -> Option<Span> {
    let file = at.file().filter(|file| file.path.is_absolute())?;
    let outline = Outline::new(&file.text);
    Some(Span { path: file.path.clone(), range: range(&outline, outline.position(at)) })
}

/// The key whose value starts at `start`, or else what [`node_range`] gives.
pub(super) fn key_range(outline: &Outline, start: Position) -> Range<Position> {
    let key = outline.tokens.iter().find(|token| token.value == Some(start));
    key.map_or_else(|| node_range(outline, start), |key| key.range.clone())
}

/// A value, or for a list or mapping the key that it is under or starts with.
fn node_range(outline: &Outline, start: Position) -> Range<Position> {
    let find = |wanted: &dyn Fn(&YamlToken) -> bool| outline.tokens.iter().find(|token| wanted(token));
    let token = find(&|it| it.range.start == start && it.value.is_none() && !it.range.is_empty())
        .or_else(|| find(&|it| it.value == Some(start)))
        .or_else(|| find(&|it| it.range.start == start));
    token.map_or_else(|| start..outline.whole_line(start.line).end.max(start), |token| token.range.clone())
}

impl FileDiagnostics {
    pub fn is_in_file(&self, at: &Provenance) -> bool {
        at.file().is_some_and(|file| file.path == self.path)
    }

    pub fn node_range(&self, at: &Provenance) -> Range<Position> {
        node_range(&self.outline, self.outline.position(at))
    }

    /// Adds an error. One from another file goes at `local_location`, or on the first line.
    pub fn add(&mut self, error: &Error, local_location: Option<Range<Position>>) {
        let ranges = match error.location.as_ref().filter(|at| self.is_in_file(at)) {
            Some(at) => self.exact_ranges(error, at),
            None => vec![local_location.unwrap_or_else(|| self.outline.whole_line(0))],
        };
        ranges.into_iter().for_each(|range| self.push(error, range));
    }

    /// Narrows an error to the key or word at fault. The loader only points at whole values and mappings.
    pub fn exact_ranges(&self, error: &Error, at: &Provenance) -> Vec<Range<Position>> {
        let (start, node) = (self.outline.position(at), self.node_range(at));
        let words = |kind, name: &str| -> Vec<_> {
            let named = self.occurrences.iter().filter(|it| it.kind == kind && it.name == name);
            named.filter(|it| node.contains(&it.range.start)).map(|it| it.range.clone()).collect()
        };
        let key = error.message.split_once("Unexpected key: ").map(|(_, key)| key);
        let key =
            key.or(quoted_after(error, "no list for '")).or(quoted_after(error, "protected variable '"));
        let token = if error.has_reason(Reason::PluginNotFound) {
            value_in(&self.outline, start, "kind")
        } else {
            let before = self.outline.tokens.iter().take_while(|token| token.range.start <= start);
            before.filter(|token| token.value.is_some() && Some(token.text.as_ref()) == key).last()
        };
        let ranges = match (undefined_variable(error), unknown_option(error)) {
            (Some(name), _) => words(NameKind::Variable, name),
            (_, Some(name)) => words(NameKind::Option, name),
            _ => Vec::from_iter(token.map(|token| token.range.clone())),
        };
        if ranges.is_empty() { vec![node] } else { ranges }
    }

    pub fn push(&mut self, error: &Error, range: Range<Position>) {
        self.push_as(if is_unavailable(error) { Severity::Warning } else { Severity::Error }, error, range);
    }

    pub fn push_as(&mut self, severity: Severity, error: &Error, range: Range<Position>) {
        let (here, elsewhere): (Vec<_>, Vec<_>) = error.location.iter().partition(|at| self.is_in_file(at));
        let message = here.iter().fold(error.message.clone(), |message, at| {
            message.replace(&format!(" at {at}"), "").replace(&format!("{at}: "), "")
        });
        let parts = [Some(&message), error.detail.as_ref(), error.hint.as_ref()];
        self.push_unique(Diagnostic {
            range,
            severity,
            reason: error.reason.as_ref().map(|reason| reason.name().to_owned()),
            message: parts.into_iter().flatten().map(String::as_str).collect::<Vec<_>>().join("\n"),
            related: elsewhere.first().and_then(|at| span_of(at, node_range)),
        });
    }

    pub fn hint_at_directives(&mut self, list: &Provenance, replaced: &Provenance, items: usize) {
        let from = replaced
            .file()
            .filter(|file| file.path.is_absolute())
            .map_or("the built-in defaults", |file| &file.name);
        let lost = if items == 1 { "the item".to_owned() } else { format!("the {items} items") };
        self.push_unique(Diagnostic {
            range: key_range(&self.outline, self.outline.position(list)),
            severity: Severity::Hint,
            reason: None,
            message: format!(
                "This list replaces {lost} inherited from {from}.\n\
                 Put it under (>) to append, (<) to prepend, or (=) to replace on purpose."
            ),
            related: span_of(replaced, key_range),
        });
    }

    fn push_unique(&mut self, diagnostic: Diagnostic) {
        if !self.diagnostics.contains(&diagnostic) {
            self.diagnostics.push(diagnostic);
        }
    }
}
