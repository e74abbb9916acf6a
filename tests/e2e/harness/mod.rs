//! The test harness. Most tests need only [`Project`]: a folder of files with its own daemon, cache and home.
//!
//! - Running programs: `process` and `terminal` start them, `rpc` talks to the daemon's socket, `watch` reads
//!   `bstc watch`, and `gate` pauses a build. `programs` finds `bstc`, `bstd`, `bst` and busybox.
//! - Servers on loopback: `casd` (the real one), `services` (BuildGrid and nginx), `grpc` (a stub) and `http`.
//! - Checks: `consistency` compares the daemon with the disk, `leftovers` looks for what was not cleaned up,
//!   and `fault_project` compares a build after a fault with one before it.
//!
//! Every wait polls for a condition, up to [`TIMEOUT`]. A test that cannot run fails or calls [`skip()`].

mod casd;
mod consistency;
mod fault_project;
mod files;
mod fixture;
mod fuse_device;
mod gate;
mod grpc;
mod http;
mod leftovers;
mod process;
mod process_tree;
mod programs;
mod project;
mod rpc;
mod services;
mod skip;
mod terminal;
mod watch;

use std::fmt::Debug;
use std::path::Path;
use std::str::FromStr;
use std::time::{Duration, Instant};
use std::{env, thread};

pub use casd::Casd;
pub use fault_project::FaultProject;
pub use files::{delete, files_under};
pub use fuse_device::replace_fuse_device;
pub use gate::gates_below;
pub use grpc::StubGrpcServer;
pub use http::HttpServer;
pub use leftovers::TEST_MOUNT_SOURCE;
pub use process::{Output, Running, tool};
pub use process_tree::descendants;
pub use programs::{buildstream, repository};
pub use project::Project;
pub use rpc::Rpc;
pub use services::{BuildGrid, Nginx, real_servers_wanted, sid_root};
pub use terminal::Terminal;

/// The limit on every wait, so that a hang becomes a failure. No test relies on how long anything takes.
const TIMEOUT: Duration = Duration::from_secs(180);

#[track_caller]
pub fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    let Some(found) = poll(probe) else { panic!("gave up waiting for {what}") };
    found
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

fn poll<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    while start.elapsed() < TIMEOUT {
        if let Some(found) = probe() {
            return Some(found);
        }
        thread::sleep((start.elapsed() / 10).clamp(Duration::from_millis(1), Duration::from_millis(50)));
    }
    None
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// Reports the current test as skipped, for lack of something that cannot be installed. The caller returns.
#[track_caller]
pub fn skip(need: &str) {
    skip::record_skip(thread::current().name().unwrap_or("a test"), need);
}

/// A number from the environment that scales or seeds a test.
pub fn setting<T: FromStr<Err: Debug>>(name: &str, default: T) -> T {
    env::var(name).map_or(default, |it| it.parse().unwrap())
}

pub fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

pub fn sha256(file: &Path) -> String {
    use sha2::{Digest, Sha256};
    hex::encode(Sha256::digest(std::fs::read(file).unwrap()))
}
