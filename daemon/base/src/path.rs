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
