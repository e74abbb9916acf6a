//! The servers that stopped answering during one request.

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::CacheAccess;

/// Counts each server's temporary failures in a row. A server with more of them than `network-retries` is
/// unreachable for the rest of the request, so that later jobs do not wait for it again.
#[derive(Default)]
pub(crate) struct UnreachableServers(Mutex<FxHashMap<String, Status>>);

enum Status {
    Failed(u32),
    Unreachable,
}

impl UnreachableServers {
    pub fn contains(&self, url: &str) -> bool {
        matches!(self.0.lock().get(url), Some(Status::Unreachable))
    }

    pub fn record_answer(&self, url: &str) {
        self.0.lock().retain(|known, status| known != url || matches!(status, Status::Unreachable));
    }

    /// Counts a call that failed after its own retries, and warns if that makes the server unreachable.
    pub fn record_failure(&self, access: CacheAccess, url: &str, cause: &dyn std::fmt::Display) {
        let mut servers = self.0.lock();
        let status = servers.entry(url.to_owned()).or_insert(Status::Failed(0));
        match status {
            Status::Failed(count) if *count < access.config.network_retries => *count += 1,
            Status::Failed(_) => {
                *status = Status::Unreachable;
                access.reporter.warn(&format!("Going on without remote {url}: {cause}"));
            }
            Status::Unreachable => {}
        }
    }
}
