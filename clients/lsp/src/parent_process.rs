//! Exiting when the editor's process does, even if something else keeps the server's input open.

use std::time::Duration;
use std::{fs, process, thread};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Starts a thread that exits once the process `editor` has. An id that is not an ancestor's is ignored,
/// because it may be from another machine or container.
pub fn exit_with(editor: u64) {
    let parent = |id: &u64| status(*id, "PPid:")?.parse().ok().filter(|parent| *parent != 0);
    if std::iter::successors(Some(process::id().into()), parent).any(|id| id == editor) {
        thread::spawn(move || {
            while status(editor, "State:").is_some_and(|state| !state.starts_with('Z')) {
                thread::sleep(CHECK_INTERVAL);
            }
            process::exit(1);
        });
    }
}

/// A field of `/proc/PID/status`.
fn status(process: u64, label: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    Some(status.lines().find_map(|line| line.strip_prefix(label))?.trim().to_owned())
}
