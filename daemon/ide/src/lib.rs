//! Answers an editor's questions about a project, with unsaved text in place of files.
//!
//! - An [`Analysis`] serves one call: check a file, complete, hover, go to a definition, find references or
//!   symbols.
//! - Its answers are [`Diagnostic`]s, [`Completion`]s, [`Hover`]s, [`Span`]s and [`Symbol`]s. The server
//!   converts them for the wire, and the language server for LSP.
//! - A [`EditorCacheSlot`] holds the caches that the calls for one project share.
//!
//! To check a file, the real loader runs over it and what it names, so the messages are those of a build. The
//! loader stops at its first error. The invalid node is then taken out of the parsed file, and it runs again.
//! An included file is checked as part of the first file that includes it. Completion finds its context by
//! indentation, so it works on YAML that does not parse.
//!
//! Invariants:
//! - Nothing that was computed from unsaved text is ever seen by a command.
//! - Nothing is downloaded: a junction that is not cached gives a warning.

mod analysis;
mod cache;
mod cursor;
mod name;
mod occurrences;

pub use analysis::{Analysis, Completion, Diagnostic, Hover, Severity, Symbol};
pub use cache::EditorCacheSlot;
pub use name::{NameKind, Span};
