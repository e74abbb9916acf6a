//! Operations on paths that need no disk.

use std::path::{Component, Path, PathBuf};

/// Removes `.`, `..` and doubled slashes without looking at the disk.
pub fn normalize(path: impl AsRef<Path>) -> PathBuf {
    let mut parts = Vec::new();
    for part in path.as_ref().components() {
        match (part, parts.last()) {
            (Component::CurDir, _) | (Component::ParentDir, Some(Component::RootDir)) => {}
            (Component::ParentDir, Some(Component::Normal(_))) => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    if parts.is_empty() { ".".into() } else { parts.iter().collect() }
}

/// The names that lead to `path`, with `.` and `..` worked out. `..` stops at the top.
pub fn path_components(path: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for name in path.split('/') {
        match name {
            "" | "." => {}
            ".." => drop(names.pop()),
            _ => names.push(name),
        }
    }
    names
}
