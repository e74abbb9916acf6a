//! Sizes, and the differences between artifacts.

use bstd_protocol::{ChangeKind, EntryKind, FileChange};

use super::{Text, palette};

pub fn size(bytes: u64) -> String {
    const UNITS: [&str; 5] = ["B", "KiB", "MiB", "GiB", "TiB"];
    let step = (bytes.max(1).ilog(1024) as usize).min(UNITS.len() - 1);
    let precision = usize::from(step > 0);
    format!("{:.precision$} {}", bytes as f64 / 1024_f64.powi(step as i32), UNITS[step])
}

/// The line that describes a changed file.
pub fn change(change: &FileChange) -> Text {
    let (style, word) = match change.change {
        ChangeKind::Added => (palette::GREEN, "added"),
        ChangeKind::Removed => (palette::RED, "removed"),
        ChangeKind::Changed => (palette::YELLOW, "changed"),
        ChangeKind::Mode => (palette::YELLOW, "mode"),
    };
    let note = match (&change.before, &change.after) {
        (Some(before), Some(after)) if describe_entry(before) != describe_entry(after) => {
            format!(" ({} to {})", describe_entry(before), describe_entry(after))
        }
        (Some(EntryKind::Directory), None) | (None, Some(EntryKind::Directory)) => "/".to_owned(),
        _ => String::new(),
    };
    let mut line = Text::default();
    line.styled(style, format!("{word:<8}")).plain(format!("{}{note}\n", change.path));
    line
}

fn describe_entry(kind: &EntryKind) -> String {
    match kind {
        EntryKind::Directory => "directory".to_owned(),
        EntryKind::File { executable, .. } => if *executable { "755" } else { "644" }.to_owned(),
        EntryKind::Symlink { target } => format!("-> {target}"),
    }
}
