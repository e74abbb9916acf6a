//! Runs the work of a job, with room in the cache and with retries.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use bstd_base::{Cancel, Domain, Error, Level, Result};

use super::context::JobContext;
use super::job::{Job, Outcome};
use crate::event::JobKind;

pub(super) fn run_within_quota(kind: JobKind, job: &Job, context: &JobContext) -> Result<Outcome> {
    let retries = context.invocation.config.network_retries;
    match kind {
        // A build checks the space again itself, before it writes its refs.
        JobKind::Build => context.ensure_cache_space().and_then(|()| run_with_retries(job, context, 0)),
        JobKind::Fetch | JobKind::Pull => {
            context.ensure_cache_space()?;
            let outcome = run_with_retries(job, context, retries)?;
            context.ensure_cache_space().map(|()| outcome)
        }
        JobKind::Track | JobKind::Push | JobKind::SourcePush => run_with_retries(job, context, retries),
    }
}

fn run_with_retries(job: &Job, context: &JobContext, retries: u32) -> Result<Outcome> {
    let mut tries = 1;
    loop {
        let start = Instant::now();
        let result = catch_unwind(AssertUnwindSafe(|| (job.work)(context))).unwrap_or_else(|_| {
            Err(Error::new(Domain::Impl, "The job hit a bug in bstd; the daemon's log has the details"))
        });
        match result {
            Err(_) if context.cancel.is_cancelled() => return Err(Cancel::error()),
            Err(error) if error.temporary && tries <= retries => {
                context.reporter.emit(
                    Level::Failure,
                    &format!("Try #{tries} failed, retrying"),
                    Some(&error.message),
                    Some(start.elapsed()),
                );
                tries += 1;
            }
            result => return result,
        }
    }
}
