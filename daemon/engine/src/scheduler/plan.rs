//! What a command tells the scheduler about its jobs.

use std::time::Duration;

use bstd_base::Result;

use super::Scheduler;
use super::job::{Job, Outcome};
use crate::event::{FailedBuildTree, JobKind};

/// A command's side of the scheduler: it makes each job, and queues those that follow from it.
pub(crate) trait Plan<T> {
    /// Makes the job for a queued item. It may be called more than once.
    fn job(&mut self, kind: JobKind, item: T) -> Result<Job>;

    /// Called when a job ends, before [`Self::succeeded`] or [`Self::failed`].
    fn ended(&mut self, _kind: JobKind, _item: T, _duration: Duration) {}

    fn succeeded(
        &mut self,
        _scheduler: &mut Scheduler<T>,
        _kind: JobKind,
        _item: T,
        _outcome: Outcome,
    ) -> Result<()> {
        Ok(())
    }

    fn failed(&mut self, _scheduler: &mut Scheduler<T>, _kind: JobKind, _item: T) -> Result<()> {
        Ok(())
    }

    /// Whether the other jobs go on after one of this kind fails, whatever `on-error` says. The request still
    /// fails in the end.
    fn continues_after_failure(&self, _kind: JobKind) -> bool {
        false
    }

    /// Called instead of [`Self::failed`] when the user chooses to run the job again.
    fn retry(&mut self, _kind: JobKind, _item: T) {}

    /// The build tree that a failed job left, if it can be opened in a shell.
    fn build_tree(&self, _kind: JobKind, _item: T) -> Option<FailedBuildTree> {
        None
    }

    /// How many jobs wait for others before they are queued.
    fn blocked(&self, _kind: JobKind) -> usize {
        0
    }
}

/// A closure is a plan for jobs that do not depend on one another.
impl<T, F: FnMut(T) -> Result<Job>> Plan<T> for F {
    fn job(&mut self, _: JobKind, item: T) -> Result<Job> {
        self(item)
    }
}
