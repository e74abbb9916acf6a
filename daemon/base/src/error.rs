//! The one error type of every layer that knows about BuildStream.

use std::fmt;
use std::ops::Deref;

use crate::{Domain, LoadReason, Provenance, Reason};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug)]
pub struct Error(Box<ErrorData>);

#[derive(Clone, Debug)]
pub struct ErrorData {
    pub domain: Domain,
    pub reason: Option<Reason>,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
    /// The text that caused the error.
    pub location: Option<Provenance>,
    /// Trying again may succeed.
    pub temporary: bool,
}

impl Error {
    pub fn new(domain: Domain, message: impl Into<String>) -> Self {
        Self(Box::new(ErrorData {
            domain,
            reason: None,
            message: message.into(),
            detail: None,
            hint: None,
            location: None,
            temporary: false,
        }))
    }

    pub fn load(reason: LoadReason, message: impl Into<String>) -> Self {
        Self::new(Domain::Load, message).reason(Reason::Load(reason))
    }

    /// A value that the format does not allow there.
    pub fn invalid(at: &Provenance, message: impl Into<String>) -> Self {
        Self::load(LoadReason::InvalidData, message).at(at)
    }

    pub fn is(&self, reason: LoadReason) -> bool {
        self.domain == Domain::Load && self.has_reason(Reason::Load(reason))
    }

    pub fn has_reason(&self, reason: Reason) -> bool {
        self.0.reason == Some(reason)
    }

    pub fn in_domain(mut self, domain: Domain) -> Self {
        self.0.domain = domain;
        self
    }

    pub fn reason(mut self, reason: Reason) -> Self {
        self.0.reason = Some(reason);
        self
    }

    pub fn detail(mut self, detail: impl Into<String>) -> Self {
        self.0.detail = Some(detail.into());
        self
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Hints at the candidate that `word` is most likely a slip for, if there is one.
    pub fn suggest<'a>(self, word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        match crate::near_miss(word, candidates) {
            Some(near) => self.hint(format!("Did you mean '{near}'?")),
            None => self,
        }
    }

    pub fn temporary(mut self, temporary: bool) -> Self {
        self.0.temporary = temporary;
        self
    }

    /// Puts `context` before the message.
    pub fn context(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    /// Names the place in the message, and points at it.
    pub fn at(self, place: &Provenance) -> Self {
        self.context(place).pointing_at(place)
    }

    pub fn maybe_at(self, place: Option<&Provenance>) -> Self {
        match place {
            Some(place) => self.at(place),
            None => self,
        }
    }

    /// Points at a place, unless the error already knows a more exact one.
    pub fn pointing_at(mut self, place: &Provenance) -> Self {
        if self.0.location.is_none() && !place.is_synthetic() {
            self.0.location = Some(place.clone());
            if self.domain == Domain::Load && self.hint.is_none() {
                let line = place.no_break_space_nearby();
                self.0.hint = line
                    .map(|line| format!("Line {line} has a no-break space where YAML needs a plain one."));
            }
        }
        self
    }
}

impl Deref for Error {
    type Target = ErrorData;

    fn deref(&self) -> &ErrorData {
        &self.0
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
