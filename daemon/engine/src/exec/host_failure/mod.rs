//! Tells when the host, and not the element, made a command fail. Such a failure is never cached.

mod cache_deletion;
mod out_of_memory;

pub(crate) use cache_deletion::CacheDeletionCheck;

use std::collections::VecDeque;
use std::sync::Arc;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_store::Store;
use nix::sys::signal::Signal::{self, SIGHUP, SIGINT, SIGKILL, SIGTERM};

use out_of_memory::OomKillCount;

const NOT_CACHED: &str = "This failure is not cached.";
/// How much output is searched. The other jobs of a parallel `make` keep printing after one has failed.
const TAIL_BYTES: usize = 64 << 10;
/// A disk that cannot take a file of this size is full.
const MIN_FREE_BYTES: u32 = 1 << 20;
/// With less free space, "no space left" in the output is believed. A tool that fails may free some, but not
/// this much.
const NEARLY_FULL_BYTES: u64 = 16 << 30;
const KILL_MESSAGES: [&str; 5] = ["killed", "sigkill", "signal 9", "code 137", "error 137"];

/// Decides whether one command failed because of a full disk, a lack of memory or a signal from outside.
pub(crate) struct HostFailureMonitor<'a> {
    store: &'a Arc<Store>,

    kills: Option<OomKillCount>,
    tail: VecDeque<u8>,
}

impl<'a> HostFailureMonitor<'a> {
    pub fn start(store: &'a Arc<Store>) -> Self {
        Self { store, kills: OomKillCount::now(), tail: VecDeque::new() }
    }

    pub fn record_output(&mut self, output: &[u8]) {
        self.tail.extend(output);
        self.tail.drain(..self.tail.len().saturating_sub(TAIL_BYTES));
    }

    /// The last `bytes` that the command printed.
    pub fn output_tail(&mut self, bytes: usize) -> String {
        let tail = self.tail.make_contiguous();
        String::from_utf8_lossy(&tail[tail.len().saturating_sub(bytes)..]).into_owned()
    }

    /// Returns an error if the host caused the failure. Call it while the command's files are still on the
    /// disk.
    pub fn check_host_failure(&mut self, exit_code: i32) -> Result<()> {
        let output = self.output_tail(TAIL_BYTES).to_lowercase();
        let is_nearly_full = || self.store.disk().is_ok_and(|disk| disk.free < NEARLY_FULL_BYTES);
        if self.store.is_too_full_for(MIN_FREE_BYTES)
            || output.contains("disk quota exceeded")
            || (output.contains("no space left on device") && is_nearly_full())
        {
            return Err(full_disk("Command failed"));
        }
        // A batch ends with 1 whatever became of its commands, so a signal here ended the sandbox as a whole.
        let signal = Signal::try_from(exit_code - 128)
            .ok()
            .filter(|it| [SIGKILL, SIGTERM, SIGINT, SIGHUP].contains(it));
        let seems_killed = signal == Some(SIGKILL) || KILL_MESSAGES.iter().any(|text| output.contains(text));
        if self
            .kills
            .as_ref()
            .is_some_and(|kills| (kills.is_for_own_cgroup() || seems_killed) && kills.has_increased())
        {
            return Err(uncached_failure(
                "Command failed: the kernel killed a process for lack of memory",
                Reason::OutOfMemory,
            )
            .hint("Run less at once, with --builders or --max-jobs, or give the daemon more memory."));
        }
        if let Some(signal) = signal {
            return Err(uncached_failure(
                &format!("Command failed: the sandbox was ended by {signal}"),
                Reason::SandboxKilled,
            ));
        }
        Ok(())
    }
}

/// Returns a full-disk error if the disk is full, since a plugin may have reported that in its own words.
pub(crate) fn check_plugin_failure(store: &Store, failure: &Error) -> Result<()> {
    if store.is_too_full_for(MIN_FREE_BYTES) { Err(full_disk(&failure.message)) } else { Ok(()) }
}

pub(crate) fn full_disk(what: &str) -> Error {
    uncached_failure(&format!("{what}: the cache's disk ran out of space"), Reason::CacheTooFull)
        .in_domain(Domain::Cas)
}

fn uncached_failure(message: &str, reason: Reason) -> Error {
    Error::new(Domain::Sandbox, message).reason(reason).detail(NOT_CACHED)
}
