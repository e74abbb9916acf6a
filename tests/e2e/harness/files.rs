//! Listing and deleting files while the daemon may be changing them.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::wait_until;

/// Deletes a file or folder, and tries again if the daemon adds to a folder meanwhile.
pub fn delete(path: &Path) {
    wait_until("a deletion", || Command::new("rm").arg("-rf").arg(path).output().unwrap().status.success());
}

pub(super) fn name(path: &Path) -> String {
    path.file_name().unwrap().to_string_lossy().into_owned()
}

pub(super) fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path()).collect()
}

/// Every path under a folder. Files may come and go during the walk.
pub(super) fn all_under(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        found.push(entry.path());
        if entry.file_type().is_ok_and(|it| it.is_dir()) {
            found.extend(all_under(&entry.path()));
        }
    }
    found
}

/// The sorted paths of everything but folders under a folder.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = all_under(folder);
    files.retain(|it| it.symlink_metadata().is_ok_and(|it| !it.is_dir()));
    files.sort();
    files
}
