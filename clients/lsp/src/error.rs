//! The errors that a request can end with.

use bstd_protocol::ErrorReport;
use lsp_server::{ErrorCode, ResponseError};

pub type Result<T> = std::result::Result<T, RequestError>;

/// Why a request has no result.
pub enum RequestError {
    /// A protocol error, such as a message in the wrong state or with malformed parameters.
    Rejected(ErrorCode, String),
    Cancelled,
    /// The daemon could not be reached, or could not do what was asked.
    Failed(String),
}

impl From<ErrorReport> for RequestError {
    fn from(report: ErrorReport) -> Self {
        let report = match report.task {
            Some(task) if report.message.is_empty() => *task,
            _ => report,
        };
        let lines: Vec<_> =
            [Some(report.message), report.detail, report.hint].into_iter().flatten().collect();
        Self::Failed(lines.join("\n").trim().to_owned())
    }
}

impl From<RequestError> for ResponseError {
    fn from(failure: RequestError) -> Self {
        let (code, message) = match failure {
            RequestError::Rejected(code, message) => (code, message),
            RequestError::Cancelled => (ErrorCode::RequestCanceled, "Cancelled".into()),
            RequestError::Failed(message) => (ErrorCode::RequestFailed, message),
        };
        Self { code: code as i32, message, data: None }
    }
}
