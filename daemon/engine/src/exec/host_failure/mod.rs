//! Tells when the host, and not the element, made a command fail. Such a failure is never cached.

mod cache_deletion;
mod out_of_memory;

pub(crate) use cache_deletion::CacheDeletionCheck;

use std::collections::VecDeque;
use std::sync::Arc;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_store::Store;
use nix::sys::signal::Signal::{self, SIGHUP, SIGINT, SIGKILL, SIGTERM};

use out_of_memory::KillCount;

const NOT_CACHED: &str = "This failure is not cached.";
/// Room for what the other jobs of a parallel `make` print after one has failed.
const TAIL_BYTES: usize = 64 << 10;
/// A disk that cannot take a file of this size is full.
const LEAST_ROOM: u32 = 1 << 20;
/// A tool that runs out of space removes what it was writing, but hardly this much.
const AMPLE_ROOM: u64 = 16 << 30;
const SIGNS_OF_A_KILL: [&str; 5] = ["killed", "sigkill", "signal 9", "code 137", "error 137"];

/// Decides whether one command failed because of a full disk, a lack of memory or a signal from outside.
pub(crate) struct HostFailureMonitor<'a> {
    store: &'a Arc<Store>,

    kills: Option<KillCount>,
    tail: VecDeque<u8>,
}

impl<'a> HostFailureMonitor<'a> {
    pub fn begin(store: &'a Arc<Store>) -> Self {
        Self { store, kills: KillCount::now(), tail: VecDeque::new() }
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

    /// Fails with the cause if it lies outside the command. Its files must still be on the disk.
    pub fn check_host_failure(&mut self, exit_code: i32) -> Result<()> {
        let said = self.output_tail(TAIL_BYTES).to_lowercase();
        let is_tight = || self.store.disk().is_ok_and(|disk| disk.free < AMPLE_ROOM);
        if self.store.lacks_room_for(LEAST_ROOM)
            || said.contains("disk quota exceeded")
            || (said.contains("no space left on device") && is_tight())
        {
            return Err(full_disk("Command failed"));
        }
        // A batch ends with 1 whatever became of its commands, so a signal here ended the sandbox as a whole.
        let signal = Signal::try_from(exit_code - 128)
            .ok()
            .filter(|it| [SIGKILL, SIGTERM, SIGINT, SIGHUP].contains(it));
        let seems_killed = signal == Some(SIGKILL) || SIGNS_OF_A_KILL.iter().any(|sign| said.contains(sign));
        if self.kills.as_ref().is_some_and(|kills| (kills.is_ours() || seems_killed) && kills.has_risen()) {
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

/// A plugin may have raised `failure` over a full disk, in words of its own.
pub(crate) fn check_plugin_failure(store: &Store, failure: &Error) -> Result<()> {
    if store.lacks_room_for(LEAST_ROOM) { Err(full_disk(&failure.message)) } else { Ok(()) }
}

pub(crate) fn full_disk(what: &str) -> Error {
    uncached_failure(&format!("{what}: the cache's disk ran out of space"), Reason::CacheTooFull)
        .in_domain(Domain::Cas)
}

fn uncached_failure(message: &str, reason: Reason) -> Error {
    Error::new(Domain::Sandbox, message).reason(reason).detail(NOT_CACHED)
}
