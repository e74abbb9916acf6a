//! Converts what became of a build's commands to the protocol's types.

use bstd_engine::{ChangedFile, FileOrigin, PathChange, ReusedResult, RunReason};
use bstd_protocol as wire;

pub fn reused_build(element: &str, result: &ReusedResult) -> wire::ReusedBuild {
    wire::ReusedBuild {
        element: element.to_owned(),
        artifact: result.artifact.clone(),
        saved: result.saved.as_micros() as u64,
        by_reads: result.is_by_reads,
    }
}

pub fn run_reason(reason: &RunReason) -> wire::RunReason {
    let kind = match reason {
        RunReason::ReuseOff => "reuse-off",
        RunReason::ContentOnly => "reuse-content",
        RunReason::Workspace => "workspace",
        RunReason::Incremental => "incremental",
        RunReason::Forced => "forced",
        RunReason::NoTrace => "no-trace",
        RunReason::Rebuild => "rebuild",
        RunReason::Untraceable => "untraceable",
        RunReason::OtherCommand => "commands",
        RunReason::Expired => "expired",
        RunReason::Differs(_) => "file",
    };
    let file = if let RunReason::Differs(file) = reason { Some(changed_input(file)) } else { None };
    wire::RunReason { kind: kind.to_owned(), file, text: reason.to_string() }
}

fn changed_input(file: &ChangedFile) -> wire::ChangedInput {
    let change = match file.change {
        PathChange::Added => "added",
        PathChange::Removed => "removed",
        PathChange::Content => "content",
        PathChange::Target => "target",
        PathChange::Attributes => "attributes",
        PathChange::Entries => "entries",
    };
    let (origin, element) = match &file.origin {
        Some(FileOrigin::Element { full_name, .. }) => (Some("element"), Some(full_name.clone())),
        Some(FileOrigin::OwnSources) => (Some("sources"), None),
        Some(FileOrigin::Integration) => (Some("integration"), None),
        None => (None, None),
    };
    wire::ChangedInput {
        path: file.path.clone(),
        change: change.to_owned(),
        directory: file.directory.clone(),
        origin: origin.map(str::to_owned),
        element,
    }
}
