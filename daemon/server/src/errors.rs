//! Converts errors and source locations to the protocol's types.

use bstd_base::{Error, Provenance};
use bstd_protocol as wire;

/// Converts an error. `task` is the error of the last job that failed.
pub fn error_report(error: &Error, task: Option<&Error>) -> wire::ErrorReport {
    wire::ErrorReport {
        domain: error.domain.name().to_owned(),
        reason: error.reason.as_ref().map(|reason| reason.name().to_owned()),
        message: error.message.clone(),
        task: task.map(|task| Box::new(error_report(task, None))),
        detail: error.detail.clone(),
        hint: error.hint.clone(),
        location: bstd_format::fault_location(error).as_ref().and_then(location),
    }
}

pub fn location(at: &Provenance) -> Option<wire::Location> {
    let file = at.file()?;
    Some(wire::Location {
        path: file.path.clone(),
        name: file.name.clone(),
        line: at.line(),
        column: at.column(),
        text: at.line_text().map(str::to_owned),
    })
}
