//! Starting the jobs that are ready, as far as the limits allow.

use std::cmp::Reverse;
use std::sync::mpsc;

use bstd_base::Result;

use super::{Plan, Pool, Queue, Scheduler, Stop, Wake};
use crate::jobs::Claim;
use crate::request::Round;

impl<T: Copy + Ord + std::hash::Hash + Send + 'static> Scheduler<'_, T> {
    /// Takes over the jobs that an earlier round left running, whatever their priority.
    fn adopt_parked(&mut self, plan: &mut dyn Plan<T>, claim: &Claim, sender: &mpsc::Sender<Wake<T>>) {
        let Some(Round { parking, .. }) = &self.request.round else { return };
        for Queue { action, ready, running, .. } in self.queues.iter_mut().filter(|_| self.stop == Stop::None)
        {
            if parking.is_empty() {
                return;
            }
            ready.retain(|&Reverse((_, item))| {
                let done = Box::new(Wake::on_end(sender, *action, item));
                let job = plan.job(*action, item).ok();
                let Some(ticket) = job.and_then(|job| parking.adopt(self.request, *action, &job, done))
                else {
                    return true;
                };
                claim.take_over(&ticket);
                self.running.insert((*action, item), ticket);
                *running += 1;
                false
            });
        }
    }

    pub(super) fn start_ready(
        &mut self,
        plan: &mut dyn Plan<T>,
        claim: &Claim,
        sender: &mpsc::Sender<Wake<T>>,
    ) -> Result<()> {
        if !self.questions.is_empty() {
            return Ok(());
        }
        self.adopt_parked(plan, claim, sender);
        let is_building = self.queues.iter().any(|queue| queue.pool == Pool::Builders);
        for position in (0..self.queues.len()).rev() {
            let pool = self.queues[position].pool;
            let mut busy: usize = self.queues.iter().filter(|it| it.pool == pool).map(|it| it.running).sum();
            let queue = &mut self.queues[position];
            let is_open = match self.stop {
                Stop::None => true,
                Stop::AfterPushes => is_building && pool == Pool::Pushers,
                Stop::Now => false,
            };
            let claim = (pool == Pool::Builders).then_some(claim);
            while is_open && !claim.map_or(busy >= pool.limit(self.request), Claim::is_full) {
                let Some(&Reverse((_, item))) = queue.ready.peek() else { break };
                let (action, done) = (queue.action, Wake::on_end(sender, queue.action, item));
                let (jobs, job) = (&self.request.engine.jobs, plan.job(action, item)?);
                let Some(ticket) = jobs.start(self.request, action, job, claim, done)? else { break };
                queue.ready.pop();
                busy += 1;
                self.running.insert((action, item), ticket);
                queue.running += 1;
            }
        }
        Ok(())
    }
}
