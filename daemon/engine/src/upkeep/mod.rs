//! Keeping the cache within its limits.

mod limits;
mod pass;
mod records;

pub use limits::Limits;
pub use pass::Freed;
pub(crate) use pass::{Depth, Pass, state_bytes};

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use bstd_base::{Domain, Error, Reason, Result};
use parking_lot::Mutex;

use crate::cache::Cache;
use crate::jobs::JobContext;

/// What other processes add shows only when the cache is measured again.
const MEASUREMENT_LIFE: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(crate) struct Upkeep {
    /// Held for the whole of a pass.
    turn: Mutex<()>,
    last: Mutex<Option<Measurement>>,
}

#[derive(Clone, Copy)]
struct Measurement {
    used: u64,
    /// What [`bstd_store::Store::bytes_added`] said before it.
    added: u64,
    at: Instant,
}

impl Cache {
    /// Whether the cache is within its limits, as far as can be told without measuring it.
    fn seems_to_fit(&self, limits: &Limits) -> bool {
        let estimate =
            self.upkeep.last.lock().map(|last| last.used + (self.store.bytes_added() - last.added));
        !limits.is_disk_short() && limits.quota.is_none_or(|quota| estimate.is_some_and(|used| used <= quota))
    }

    /// True for one caller, who is then to measure.
    fn measurement_is_due(&self) -> bool {
        let mut last = self.upkeep.last.lock();
        let old = last.as_mut().filter(|last| last.at.elapsed() > MEASUREMENT_LIFE);
        old.map(|last| last.at = Instant::now()).is_some()
    }
}

impl JobContext {
    /// Waits until the cache is within its limits. Expiry then goes on in the background.
    pub fn make_room(&self) -> Result<()> {
        let limits = Limits::new(&self.cache.store, &self.invocation.config)?;
        let fits = self.cache.seems_to_fit(&limits);
        if fits && !(limits.quota.is_some() && self.cache.measurement_is_due()) {
            return Ok(());
        }
        let (sender, verdicts) = mpsc::channel();
        let (cache, invocation, lease) = (self.cache.clone(), self.invocation.clone(), self.lease.clone());
        let (on_cancel, engine_jobs) = (sender.clone(), Arc::clone(&self.jobs));
        let expire = move || {
            let _lease = lease;
            let has_room = || drop(sender.send(Ok(())));
            let pass =
                Pass { cache: &cache, config: &invocation.config, dry_run: false, has_room: &has_room };
            let outcome = pass.run(if fits { Depth::Measure } else { Depth::Need });
            engine_jobs.note_cache_change();
            let _ = sender.send(outcome.map(|freed| tracing::debug!(?freed, "expiry ended")));
        };
        let failed = |error| Error::new(Domain::Cas, format!("Could not start expiry: {error}"));
        std::thread::Builder::new().name("expiry".to_owned()).spawn(expire).map_err(failed)?;
        let _registration = self.cancel.on_cancel(move || drop(on_cancel.send(Ok(()))));
        if !fits {
            verdicts.recv().unwrap_or(Ok(()))?;
        }
        self.cancel.check()
    }

    pub fn explain_full_disk(&self, error: Error) -> Error {
        let is_bare = error.has_reason(Reason::CacheTooFull) && error.hint.is_none();
        match is_bare.then(|| Limits::new(&self.cache.store, &self.invocation.config)) {
            Some(Ok(limits)) => limits.explain_full_disk(error),
            _ => error,
        }
    }
}
