//! Makes room in the cache for a job.

use std::sync::{Arc, mpsc};

use bstd_base::{Domain, Error, Reason, Result};

use super::context::JobContext;
use crate::cache::quota::{ExpiryMode, ExpiryPass, Limits};

impl JobContext {
    /// Waits until the cache is within its limits. Expiry then goes on in the background.
    pub fn ensure_cache_space(&self) -> Result<()> {
        let limits = Limits::new(&self.cache.store, &self.invocation.config)?;
        let fits = self.cache.is_estimated_within(&limits);
        if fits && !(limits.quota.is_some() && self.cache.measurement_is_due()) {
            return Ok(());
        }
        let (sender, outcomes) = mpsc::channel();
        let (cache, invocation) = (self.cache.clone(), self.invocation.clone());
        let (on_cancel, jobs) = (sender.clone(), Arc::clone(&self.jobs));
        let span = tracing::info_span!("expiry");
        let expire = move || {
            let _entered = span.enter();
            let on_within_limits = || drop(sender.send(Ok(())));
            let pass = ExpiryPass {
                cache: &cache,
                config: &invocation.config,
                dry_run: false,
                on_within_limits: &on_within_limits,
            };
            let outcome = pass.run(if fits { ExpiryMode::AfterMeasuring } else { ExpiryMode::IfOverLimit });
            jobs.notify_cache_changed();
            let _ = sender.send(outcome.map(|freed| tracing::debug!(?freed, "expiry ended")));
        };
        let failed = |error| Error::new(Domain::Cas, format!("Could not start expiry: {error}"));
        std::thread::Builder::new().name("expiry".to_owned()).spawn(expire).map_err(failed)?;
        let _registration = self.cancel.on_cancel(move || drop(on_cancel.send(Ok(()))));
        if !fits {
            outcomes.recv().unwrap_or(Ok(()))?;
        }
        self.cancel.check()
    }

    /// Adds a hint with the free space to a full-disk error that has none.
    pub fn explain_full_disk(&self, error: Error) -> Error {
        let has_no_hint = error.has_reason(Reason::CacheTooFull) && error.hint.is_none();
        match has_no_hint.then(|| Limits::new(&self.cache.store, &self.invocation.config)) {
            Some(Ok(limits)) => limits.explain_full_disk(error),
            _ => error,
        }
    }
}
