//! The error report that is sent as the `data` of a JSON-RPC error.

use std::path::PathBuf;

/// The JSON-RPC error code of a command that failed; `data` is an [`ErrorReport`].
pub const COMMAND_FAILED: i32 = 1;
/// The JSON-RPC error code of a command that was cancelled; `data` is an [`ErrorReport`].
pub const COMMAND_CANCELLED: i32 = 2;

wire! {
    /// A failure. Domains and reasons are BuildStream's, in lower case with hyphens.
    #[derive(Default)]
    pub struct ErrorReport {
        pub domain: String,
        pub reason: Option<String>,
        /// Empty when the errors of the failed jobs already describe the failure.
        pub message: String,
        /// The error of the last job that failed.
        pub task: Option<Box<ErrorReport>>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub detail: Option<String>,
        /// A likely fix, such as the name that a mistyped one is close to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub hint: Option<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub location: Option<Location>,
    }

    /// A place in a file.
    pub struct Location {
        pub path: PathBuf,
        /// The file as messages name it, with its junction if it has one.
        pub name: String,
        /// Counted from 1.
        pub line: u32,
        /// In characters, counted from 0.
        pub column: u32,
        /// The text of that line.
        pub text: Option<String>,
    }
}
