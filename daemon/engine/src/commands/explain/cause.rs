//! One reason why an element's key is not that of its last build.

use std::fmt;
use std::sync::Arc;

use bstd_base::Provenance;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CauseKind {
    NeverBuilt,
    /// The key is that of the last build, whose artifact is gone.
    Removed,
    /// The key is that of the last build, which failed.
    Failed,
    Command,
    /// Other configuration of the element, its kind or its project.
    Setting,
    Variable,
    Environment,
    Option,
    PublicData,
    Source,
    File,
    Dependency,
    /// Nothing was recorded that would tell.
    Unknown,
}

/// One difference between an element and its last build.
#[derive(Clone, Debug)]
pub struct Cause {
    /// The full name of the element whose own inputs changed.
    pub element: Arc<str>,
    pub kind: CauseKind,
    /// What changed, such as `CFLAGS` or `src/main.c`.
    pub subject: String,
    /// The old value. `None` if the subject was added, or has no short value. Likewise `after`.
    pub before: Option<String>,
    pub after: Option<String>,
    /// Where the present value is set.
    pub at: Option<Provenance>,
}

/// What is compared to tell whether two causes are the same.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct CauseIdentity {
    kind: CauseKind,
    subject: String,
    values: [Option<String>; 2],
    place: Option<String>,
    element: Option<Arc<str>>,
}

impl Cause {
    pub(super) fn new(element: &Arc<str>, kind: CauseKind, subject: impl Into<String>) -> Self {
        Self { element: element.clone(), kind, subject: subject.into(), before: None, after: None, at: None }
    }

    pub(super) fn between(self, before: Option<&str>, after: Option<&str>) -> Self {
        Self { before: before.map(str::to_owned), after: after.map(str::to_owned), ..self }
    }

    pub(super) fn at(self, at: Option<&Provenance>) -> Self {
        Self { at: at.filter(|at| !at.is_synthetic()).cloned(), ..self }
    }

    /// The key for removing duplicates. An option, or a line that several elements include, is one cause for
    /// them all.
    pub(crate) fn identity(&self) -> CauseIdentity {
        let is_shared = self.kind == CauseKind::Option || self.at.is_some();
        CauseIdentity {
            kind: self.kind,
            subject: self.subject.clone(),
            values: [self.before.clone(), self.after.clone()],
            place: self.at.as_ref().map(ToString::to_string),
            element: (!is_shared).then(|| self.element.clone()),
        }
    }

    /// Like [`Self::identity`], but also groups all elements that were never built, were removed, or failed.
    pub(crate) fn group(&self) -> CauseIdentity {
        match self.kind {
            CauseKind::NeverBuilt | CauseKind::Removed | CauseKind::Failed => {
                CauseIdentity { element: None, ..self.identity() }
            }
            _ => self.identity(),
        }
    }
}

/// Formats a value on one line, quoted unless it is one word.
fn display_value(value: &str) -> String {
    let is_word = !value.is_empty() && !value.contains(|c: char| c.is_whitespace() || c.is_control());
    if is_word { value.to_owned() } else { format!("{:?}", value.trim_end_matches('\n')) }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use CauseKind::*;
        let noun = match self.kind {
            NeverBuilt => return f.write_str("no earlier build is in the cache"),
            Removed => return f.write_str("its artifact was deleted or has expired"),
            Failed => return f.write_str("its last build failed"),
            Unknown => {
                return write!(f, "{} changed, but the last build left no record of them", self.subject);
            }
            Command | Setting | Source => "",
            Variable => "variable ",
            Environment => "environment ",
            Option => "option ",
            PublicData => "public data ",
            File => "file ",
            Dependency => "dependency ",
        };
        write!(f, "{noun}{}", self.subject)?;
        let has_values = !matches!(self.kind, File | Dependency);
        match (self.before.as_deref().map(display_value), self.after.as_deref().map(display_value)) {
            (Some(before), Some(after)) => write!(f, " went from {before} to {after}"),
            (None, Some(after)) if has_values => write!(f, " gained {after}"),
            (Some(before), None) if has_values => write!(f, " lost {before}"),
            (None, Some(_)) => f.write_str(" was added"),
            (Some(_), None) => f.write_str(" was removed"),
            (None, None) => f.write_str(" changed"),
        }?;
        match self.at.as_ref().and_then(|at| Some((at.file()?, at.line()))) {
            Some((file, line)) => write!(f, " ({}:{line})", file.name),
            None => Ok(()),
        }
    }
}
