//! The ways in which a command ends without success.

use std::fmt::Display;

use bstd_protocol::ErrorReport;

/// The exit code of a failed command.
pub const FAILURE_EXIT_CODE: u8 = 255;

pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

/// Why a command failed, and the exit code for it.
#[derive(Debug)]
pub enum Failure {
    Error {
        report: Box<ErrorReport>,
        exit_code: u8,
    },
    Cancelled(Box<ErrorReport>),
    /// A failure with no message: a shell's command has printed its own, or the output pipe is closed.
    Silent {
        exit_code: u8,
    },
}

impl Failure {
    /// A failure that arises in the client, not in the daemon.
    pub fn new(reason: &str, message: impl Into<String>) -> Self {
        let (domain, reason) = ("app".into(), Some(reason.into()));
        ErrorReport { domain, reason, message: message.into(), ..Default::default() }.into()
    }

    pub fn with_detail(mut self, detail: impl Into<String>) -> Self {
        if let Self::Error { report, .. } = &mut self {
            report.detail = Some(detail.into());
        }
        self
    }

    pub fn with_exit_code(mut self, code: u8) -> Self {
        if let Self::Error { exit_code, .. } = &mut self {
            *exit_code = code;
        }
        self
    }

    pub fn report(&self) -> Option<&ErrorReport> {
        match self {
            Self::Error { report, .. } | Self::Cancelled(report) => Some(report),
            Self::Silent { .. } => None,
        }
    }

    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Error { exit_code, .. } | Self::Silent { exit_code } => *exit_code,
            Self::Cancelled(_) => FAILURE_EXIT_CODE,
        }
    }
}

impl From<ErrorReport> for Failure {
    fn from(report: ErrorReport) -> Self {
        Self::Error { report: Box::new(report), exit_code: FAILURE_EXIT_CODE }
    }
}

/// Turns a system's error into a [`Failure`] that says what was being done.
pub trait Context<T> {
    /// `action` completes "Cannot ...".
    fn cannot(self, action: impl Display) -> Result<T>;
}

impl<T, E: std::error::Error> Context<T> for Result<T, E> {
    fn cannot(self, action: impl Display) -> Result<T> {
        self.map_err(|error| Failure::new("system-error", format!("Cannot {action}: {error}")))
    }
}
