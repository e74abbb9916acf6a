//! What a command tells the scheduler about its jobs.

use std::time::Duration;

use bstd_base::Result;

use super::Scheduler;
use super::job::{Job, Outcome};
use crate::event::{FailedBuildTree, JobKind};

/// Says what the jobs are, and what follows from each.
pub(crate) trait Plan<T> {
    fn job(&mut self, kind: JobKind, item: T) -> Result<Job>;

    /// Comes before [`Self::succeeded`] or [`Self::failed`].
    fn ended(&mut self, _action: JobKind, _item: T, _duration: Duration) {}

    fn succeeded(
        &mut self,
        _scheduler: &mut Scheduler<T>,
        _action: JobKind,
        _item: T,
        _outcome: Outcome,
    ) -> Result<()> {
        Ok(())
    }

    fn failed(&mut self, _scheduler: &mut Scheduler<T>, _action: JobKind, _item: T) -> Result<()> {
        Ok(())
    }

    /// Comes in place of [`Self::failed`], when the job is to run again.
    fn retry(&mut self, _action: JobKind, _item: T) {}

    /// What a failed job left to look around in.
    fn build_tree(&self, _action: JobKind, _item: T) -> Option<FailedBuildTree> {
        None
    }

    /// How many jobs wait for others before they are queued.
    fn blocked(&self, _action: JobKind) -> usize {
        0
    }
}

/// Jobs that do not depend on one another.
impl<T, F: FnMut(T) -> Result<Job>> Plan<T> for F {
    fn job(&mut self, _: JobKind, item: T) -> Result<Job> {
        self(item)
    }
}
