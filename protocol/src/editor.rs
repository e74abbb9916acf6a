//! Questions that an editor asks about a project, with text that is not saved yet.
//!
//! Unsaved text is seen by that one call alone. Paths are absolute.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::Invocation;

wire! {
    /// The project is found from `invocation`, as for any command.
    #[derive(Default)]
    #[serde(default)]
    pub struct EditorFileParams {
        pub invocation: Invocation,
        /// The text of open files, used in place of what the disk has.
        pub buffers: BTreeMap<PathBuf, String>,
        /// An element, `project.conf` or an included file.
        pub path: PathBuf,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct EditorPointParams {
        pub invocation: Invocation,
        /// The text of open files, used in place of what the disk has.
        pub buffers: BTreeMap<PathBuf, String>,
        pub path: PathBuf,
        pub position: Position,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct EditorSymbolsParams {
        pub invocation: Invocation,
        /// Letters that a name must hold in this order, in either case.
        pub query: String,
    }

    /// A position in a file. Lines and columns are counted from 0, and columns in Unicode characters.
    #[derive(Copy, Default, Eq, PartialOrd, Ord)]
    pub struct Position {
        pub line: u32,
        pub column: u32,
    }

    /// A range in a file. `end` is exclusive.
    #[derive(Eq, PartialOrd, Ord)]
    pub struct Span {
        pub path: PathBuf,
        pub start: Position,
        pub end: Position,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum Severity {
        Error,
        Warning,
        Hint,
    }

    pub struct Diagnostic {
        /// Always in the file that was asked about.
        pub span: Span,
        pub severity: Severity,
        /// As in an error report.
        pub reason: Option<String>,
        pub message: String,
        /// Where the cause is, if that is elsewhere.
        pub related: Option<Span>,
    }

    pub struct Diagnostics {
        pub diagnostics: Vec<Diagnostic>,
    }

    pub struct Spans {
        pub spans: Vec<Span>,
    }

    pub struct HoverResult {
        /// `None` if there is nothing to say.
        pub markdown: Option<String>,
        /// The text that the hover describes.
        pub span: Option<Span>,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum NameKind {
        Element,
        Kind,
        Key,
        Variable,
        Option,
        File,
        Value,
    }

    pub struct Completion {
        pub text: String,
        pub kind: NameKind,
        pub detail: Option<String>,
    }

    pub struct Completions {
        /// Where the text starts that a completion replaces. It ends at the cursor.
        pub start: Position,
        pub completions: Vec<Completion>,
    }

    pub struct Symbol {
        pub name: String,
        pub kind: NameKind,
        pub span: Span,
    }

    pub struct Symbols {
        pub symbols: Vec<Symbol>,
    }

    pub struct EditorElementResult {
        /// The name that commands know the file by. `None` if it is no element of the project.
        pub element: Option<String>,
    }
}
