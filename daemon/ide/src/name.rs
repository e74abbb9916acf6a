//! The things that a project's files name, and their places.

use std::ops::Range;
use std::path::PathBuf;

use bstd_format::Position;

/// A range of text in a file.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    pub path: PathBuf,
    pub range: Range<Position>,
}

/// What a name refers to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NameKind {
    Element,
    Kind,
    Key,
    Variable,
    Option,
    File,
    Value,
}
