//! Counting the processes that the kernel kills for lack of memory.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

const WHOLE_MACHINE: &str = "/proc/vmstat";

/// Sandboxes are in the daemon's cgroup, which counts its victims whether it or the machine ran out.
static COUNTER: LazyLock<PathBuf> = LazyLock::new(|| {
    let cgroups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = cgroups.lines().filter_map(counter_of).find(|file| read(file).is_some());
    own.unwrap_or_else(|| WHOLE_MACHINE.into())
});

pub(super) struct KillCount(u64);

impl KillCount {
    pub fn now() -> Option<Self> {
        read(&COUNTER).map(Self)
    }

    /// Otherwise it counts every process of the machine.
    pub fn is_ours(&self) -> bool {
        *COUNTER != Path::new(WHOLE_MACHINE)
    }

    pub fn has_risen(&self) -> bool {
        Self::now().is_some_and(|now| now.0 > self.0)
    }
}

/// Takes a line of `/proc/self/cgroup`.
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
