//! Counting the processes that the kernel kills for lack of memory.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

const MACHINE_COUNTER: &str = "/proc/vmstat";

/// The file that counts OOM kills. Sandboxes share the daemon's cgroup, so its counter is preferred.
static COUNTER: LazyLock<PathBuf> = LazyLock::new(|| {
    let cgroups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = cgroups.lines().filter_map(counter_of).find(|file| read(file).is_some());
    own.unwrap_or_else(|| MACHINE_COUNTER.into())
});

pub(super) struct OomKillCount(u64);

impl OomKillCount {
    pub fn now() -> Option<Self> {
        read(&COUNTER).map(Self)
    }

    /// Whether the count is for the daemon's cgroup, and not for the whole machine.
    pub fn is_for_own_cgroup(&self) -> bool {
        *COUNTER != Path::new(MACHINE_COUNTER)
    }

    pub fn has_increased(&self) -> bool {
        Self::now().is_some_and(|now| now.0 > self.0)
    }
}

/// The counter file for one line of `/proc/self/cgroup`.
fn counter_of(line: &str) -> Option<PathBuf> {
    match line.split_once(':')?.1.split_once(':')? {
        ("", group) => Some(format!("/sys/fs/cgroup{group}/memory.events").into()),
        ("memory", group) => Some(format!("/sys/fs/cgroup/memory{group}/memory.oom_control").into()),
        _ => None,
    }
}

fn read(counter: &Path) -> Option<u64> {
    fs::read_to_string(counter).ok()?.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok())
}
