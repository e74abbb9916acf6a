use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;
use std::{io, iter};

use bstd_store::proto::{self, google::rpc};
use bstd_store::{Digest, StoreError};
use tonic::codegen::http::StatusCode;
use tonic::{Code, Status};

use crate::ErrorDetails;

/// The most that a server can make a call wait before its next attempt.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(300);

pub type Result<T, E = RemoteError> = std::result::Result<T, E>;

/// Why a call to a server failed, after any retries.
#[derive(Debug, thiserror::Error)]
pub enum RemoteError {
    #[error("The transfer was cancelled")]
    Cancelled,
    #[error("Blob {0} is not on the server")]
    Missing(Digest),
    #[error("The server sent corrupt data: {0}")]
    Corrupt(String),
    #[error("The server is out of space or over a quota: {0}")]
    Full(String),
    #[error("Cannot use the credentials in {}: {source}", path.display())]
    Credentials { path: PathBuf, source: io::Error },
    #[error("The credential helper {} failed: {problem}", program.display())]
    CredentialHelper { program: PathBuf, problem: String },
    #[error("Invalid server URL {0:?}: expected http://HOST[:PORT], https://HOST[:PORT] or unix:PATH")]
    InvalidUrl(String),
    #[error("{call} failed with status {}: {message}", code_name(*code))]
    Status { call: &'static str, code: Code, message: String, details: ErrorDetails },
    #[error("The server does not use SHA-256 digests, which BuildStream's caches are made of")]
    UnsupportedDigestFunction,
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl RemoteError {
    /// Whether the same call may succeed later.
    pub fn is_temporary(&self) -> bool {
        use Code::{Aborted, Cancelled, DeadlineExceeded, Internal, Unavailable, Unknown};
        self.retry_after().is_some()
            || matches!(
                self.code(),
                Some(Aborted | Cancelled | DeadlineExceeded | Internal | Unavailable | Unknown)
            )
    }

    /// Whether other credentials might be accepted.
    pub(crate) fn is_refusal(&self) -> bool {
        matches!(self.code(), Some(Code::Unauthenticated | Code::PermissionDenied))
    }

    /// Whether the server gave no answer, as opposed to one that reports a fault.
    pub fn is_unreachable(&self) -> bool {
        matches!(self.code(), Some(Code::Cancelled | Code::DeadlineExceeded | Code::Unavailable))
    }

    pub(crate) fn retry_after(&self) -> Option<Duration> {
        match self {
            Self::Status { details, .. } => details.retry_after,
            _ => None,
        }
    }

    /// Waits for the next attempt: as long as `planned`, or as the server asked.
    pub(crate) async fn pause(&self, planned: Duration) {
        tokio::time::sleep(planned.max(self.retry_after().unwrap_or_default().min(MAX_RETRY_AFTER))).await;
    }

    pub(crate) fn code(&self) -> Option<Code> {
        match self {
            Self::Status { code, .. } => Some(*code),
            _ => None,
        }
    }

    pub(crate) fn from_status(call: &'static str, status: &Status) -> Self {
        let (details, message) = (ErrorDetails::from_status(status), status.message().to_owned());
        // Only a status that was made on this side, from a failure of the connection, has a source.
        match (status.source(), status.code()) {
            (Some(source), _) => {
                Self::Status { call, code: Code::Unavailable, message: root_cause(source), details }
            }
            (None, Code::ResourceExhausted) if details.retry_after.is_none() => Self::Full(message),
            (None, code) => Self::Status { call, code, message, details },
        }
    }
}

/// Why one attempt at a call failed.
pub(crate) enum AttemptError {
    Status(Status),
    Other(RemoteError),
}

impl AttemptError {
    /// A failure to read a blob from the server.
    pub(crate) fn reading(digest: Digest, status: Status) -> Self {
        if status.code() == Code::NotFound { RemoteError::Missing(digest).into() } else { status.into() }
    }

    pub(crate) fn of_call(self, call: &'static str) -> RemoteError {
        match self {
            Self::Status(status) => RemoteError::from_status(call, &status),
            Self::Other(error) => error,
        }
    }
}

impl From<Status> for AttemptError {
    fn from(status: Status) -> Self {
        Self::Status(status)
    }
}

impl From<RemoteError> for AttemptError {
    fn from(error: RemoteError) -> Self {
        Self::Other(error)
    }
}

/// Fails if a status inside a response is not OK.
pub(crate) fn check_embedded_status(status: Option<&rpc::Status>) -> Result<(), Status> {
    match status {
        Some(status) if status.code != 0 => {
            Err(ErrorDetails::from_details(&status.details).status(status.code.into(), &status.message))
        }
        _ => Ok(()),
    }
}

/// A digest that a server sent.
pub(crate) fn parse_digest(digest: Option<&proto::Digest>) -> Result<Digest> {
    let digest = digest.ok_or_else(|| RemoteError::Corrupt("a digest is absent".to_owned()))?;
    Digest::try_from(digest).map_err(|error| RemoteError::Corrupt(error.to_string()))
}

/// An error, and the errors that led to it.
pub(crate) fn causes<'a>(
    error: &'a (dyn Error + 'static),
) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    iter::successors(Some(error), |&error| error.source())
}

pub(crate) fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().unwrap_or(error).to_string()
}

/// The status of an HTTP/1 response that starts with `data`.
pub(crate) fn http1_status(data: &[u8]) -> Option<StatusCode> {
    let status = data.strip_prefix(b"HTTP/")?.split(u8::is_ascii_whitespace).nth(1)?;
    StatusCode::from_bytes(status).ok()
}

/// Such as `HTTP 502 Bad Gateway`.
pub(crate) fn http_status_text(status: StatusCode) -> String {
    format!("HTTP {} {}", status.as_u16(), status.canonical_reason().unwrap_or_default())
        .trim_end()
        .to_owned()
}

/// The name that gRPC gives a code, such as `NOT_FOUND`.
fn code_name(code: Code) -> String {
    let mut name = String::new();
    for letter in format!("{code:?}").chars() {
        if letter.is_uppercase() && !name.is_empty() {
            name.push('_');
        }
        name.push(letter.to_ascii_uppercase());
    }
    name
}
