//! The check that finished work has left no job, process, temporary file or mount behind.

use std::fs;
use std::path::{Path, PathBuf};

use nix::unistd::Pid;

use super::files::{all_under, entries, name};
use super::process_tree::descendants;
use super::{Project, poll};

/// The source that a test names when it mounts a file system on the cache, so that it is not a leftover.
pub const TEST_MOUNT_SOURCE: &str = "mounted-by-the-test";

/// What to expect of the folders in `bstd/tmp` that belong to processes other than the daemon.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum OtherTempFolders {
    /// They must be gone, because a new daemon removes those of the daemons before it.
    Removed,
    /// They must be empty. That of a `--no-daemon` command stays until another process removes it.
    Empty,
}

impl Project {
    /// Waits until nothing is left over. `cache` is where the test reaches the daemon's cache.
    #[track_caller]
    pub(super) fn wait_for_cleanup(&self, cache: &Path, others: OtherTempFolders, after: &str) {
        let daemon = self.daemon_pid();
        let leftovers = || {
            let files = self.leftover_files(cache, daemon, others);
            let mut found: Vec<_> = files.iter().map(|it| it.display().to_string()).collect();
            found.extend(descendants(daemon).iter().map(|it| format!("process {it}")));
            found.extend(self.leftover_mounts(daemon));
            let status = self.status();
            if status["jobs"] != 0 {
                found.push(format!("jobs {}", status["running"]));
            }
            found
        };
        let is_clean = poll(|| leftovers().is_empty().then_some(())).is_some();
        assert!(is_clean, "left over after {after}: {:#?}", leftovers());
    }

    fn leftover_files(&self, cache: &Path, daemon: Pid, others: OtherTempFolders) -> Vec<PathBuf> {
        let mut paths = entries(&self.path("../tmp"));
        paths.extend(entries(&cache.join("tmp")));
        for folder in entries(&cache.join("bstd/tmp")) {
            if others == OtherTempFolders::Empty || name(&folder).starts_with(&format!("{daemon}-")) {
                paths.extend(entries(&folder).into_iter().filter(|it| name(it) != "unsynced"));
            } else {
                paths.push(folder);
            }
        }
        let is_partial =
            |name: &str| name.starts_with(".tmp") || name.contains("partial") || name.ends_with(".retired");
        for folder in [self.root().as_path(), cache] {
            paths.extend(all_under(folder).into_iter().filter(|it| is_partial(&name(it))));
        }
        paths
    }

    /// Mounts in the test's home that the test sees, and mounts in the cache that the daemon sees.
    fn leftover_mounts(&self, daemon: Pid) -> Vec<String> {
        let mut found = Vec::new();
        for (process, folder) in [("self".to_owned(), "../"), (daemon.to_string(), "../cache")] {
            let mounts = fs::read_to_string(format!("/proc/{process}/mountinfo")).unwrap();
            let folder = self.path(folder);
            let is_leftover =
                |line: &&str| line.contains(folder.to_str().unwrap()) && !line.contains(TEST_MOUNT_SOURCE);
            found.extend(mounts.lines().filter(is_leftover).map(String::from));
        }
        found
    }
}
