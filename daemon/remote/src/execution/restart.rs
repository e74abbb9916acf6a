//! Waiting for a server that is being restarted, which takes longer than the retries of a call.
//!
//! Only a server that answered a short while ago is waited for, so that a wrong address fails at once.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tonic::Code;

use super::Cluster;
use crate::{RemoteError, Result, Server, Transfer};

/// How long a restart may take.
const RESTART_TIMEOUT: Duration = Duration::from_secs(120);
/// How many probes each retry of `retry-limit` allows. By default they last longer than the timeout.
const PROBES_PER_RETRY: usize = 8;
/// How many restarts one action outlasts, apart from those while its operation is followed.
const MAX_RESTARTS: usize = 3;

/// When each URL last served an action. It outlives an action, as a restart may fall between two.
static LAST_ANSWERS: Mutex<BTreeMap<String, Instant>> = Mutex::new(BTreeMap::new());

impl Cluster {
    /// Calls `attempt`, and again if a server went away and came back.
    pub(super) fn across_restarts<T>(
        &self,
        transfer: &Transfer,
        attempt: impl Fn() -> Result<T>,
    ) -> Result<T> {
        let note_answer = || LAST_ANSWERS.lock().insert(self.storage.url().to_owned(), Instant::now());
        let mut was_up = self.storage.answered_recently();
        let mut restarts = 0;
        loop {
            let outcome = match transfer.run(self.storage.limits()) {
                Err(error) if error.is_temporary() => Err(error),
                _ => {
                    was_up = true;
                    note_answer();
                    attempt()
                }
            };
            let Err(error) = &outcome else {
                note_answer();
                return outcome;
            };
            if !was_up || !is_outage(error) || restarts == MAX_RESTARTS {
                return outcome;
            }
            restarts += 1;
            for server in [&self.storage, &self.execution].into_iter().chain(&self.action_cache) {
                transfer.run(server.wait_for_restart())?;
            }
        }
    }
}

/// Whether a server could not be reached, and has yet to be waited for. Following an operation has its own wait.
fn is_outage(error: &RemoteError) -> bool {
    matches!(error, RemoteError::Status { code: Code::Unavailable, call, .. } if !["Execute", "WaitExecution"].contains(call))
}

impl Server {
    fn answered_recently(&self) -> bool {
        LAST_ANSWERS.lock().get(self.url()).is_some_and(|time| time.elapsed() < RESTART_TIMEOUT)
    }

    /// Returns when the server answers. Fails if it is silent, or stays unavailable.
    pub(super) async fn wait_for_restart(&self) -> Result<()> {
        let (start, mut probes) =
            (Instant::now(), 0..self.backoff().count().saturating_mul(PROBES_PER_RETRY));
        loop {
            let Some(error) = self.cache_capabilities().await.err().filter(RemoteError::is_temporary) else {
                return Ok(());
            };
            if error.code() != Some(Code::Unavailable)
                || probes.next().is_none()
                || start.elapsed() > RESTART_TIMEOUT
            {
                LAST_ANSWERS.lock().remove(self.url());
                return Err(error);
            }
        }
    }
}
