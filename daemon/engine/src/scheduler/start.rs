//! Starting the jobs that are ready, as far as the limits allow.

use std::cmp::Reverse;
use std::sync::mpsc;

use bstd_base::Result;

use super::builders::BuilderShare;
use super::{Plan, Pool, Queue, Scheduler, StopMode, Wakeup};

impl<T: Copy + Ord + std::hash::Hash + Send + 'static> Scheduler<'_, T> {
    /// Takes over the jobs that an earlier round left running, whatever their priority.
    fn adopt_detached(
        &mut self,
        plan: &mut dyn Plan<T>,
        share: &BuilderShare,
        sender: &mpsc::Sender<Wakeup<T>>,
    ) {
        let Some(detached_jobs) = self.requester.detached_jobs else { return };
        for Queue { kind, ready, running, .. } in
            self.queues.iter_mut().filter(|_| self.stop == StopMode::None)
        {
            if detached_jobs.is_empty() {
                return;
            }
            ready.retain(|&Reverse((_, item))| {
                let on_end = Box::new(Wakeup::on_end(sender, *kind, item));
                let job = plan.job(*kind, item).ok();
                let Some(subscription) =
                    job.and_then(|job| detached_jobs.adopt(&self.requester, *kind, &job, on_end))
                else {
                    return true;
                };
                share.take_over(&subscription);
                self.running.insert((*kind, item), subscription);
                *running += 1;
                false
            });
        }
    }

    pub(super) fn start_ready(
        &mut self,
        plan: &mut dyn Plan<T>,
        share: &BuilderShare,
        sender: &mpsc::Sender<Wakeup<T>>,
    ) -> Result<()> {
        if !self.questions.is_empty() {
            return Ok(());
        }
        self.adopt_detached(plan, share, sender);
        let is_building = self.queues.iter().any(|queue| queue.pool == Pool::Builders);
        for position in (0..self.queues.len()).rev() {
            let pool = self.queues[position].pool;
            let mut busy: usize = self.queues.iter().filter(|it| it.pool == pool).map(|it| it.running).sum();
            let queue = &mut self.queues[position];
            let is_open = match self.stop {
                StopMode::None => true,
                StopMode::AfterPushes => is_building && pool == Pool::Pushers,
                StopMode::Now => false,
            };
            let share = (pool == Pool::Builders).then_some(share);
            while is_open && !share.map_or(busy >= pool.limit(&self.requester), BuilderShare::is_full) {
                let Some(&Reverse((_, item))) = queue.ready.peek() else { break };
                let (kind, on_end) = (queue.kind, Wakeup::on_end(sender, queue.kind, item));
                let (jobs, job) = (self.requester.jobs, plan.job(kind, item)?);
                let Some(subscription) = jobs.start(&self.requester, kind, job, share, on_end)? else {
                    break;
                };
                queue.ready.pop();
                busy += 1;
                self.running.insert((kind, item), subscription);
                queue.running += 1;
            }
        }
        Ok(())
    }
}
