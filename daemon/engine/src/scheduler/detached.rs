//! Jobs that outlive one round of a watch, in case the next wants them too.

use std::sync::mpsc;

use parking_lot::Mutex;

use super::job::Job;
use super::job_table::{OnEnd, Subscription, shared_name};
use super::requester::Requester;
use crate::event::{JobId, JobKind};

/// Running jobs of a cancelled round. They still report to the same client. Dropping this abandons them.
#[derive(Default)]
pub(crate) struct DetachedJobs(Mutex<Vec<DetachedJob>>);

struct DetachedJob {
    subscription: Subscription,
    ended: mpsc::Receiver<()>,
}

impl DetachedJobs {
    pub fn detach(&self, subscription: Subscription) {
        let (end, ended) = mpsc::channel();
        if subscription.replace_on_end(Box::new(move |_| drop(end))) {
            self.0.lock().push(DetachedJob { subscription, ended });
        }
    }

    pub fn is_empty(&self) -> bool {
        let mut detached = self.0.lock();
        detached.retain(|it| it.ended.try_recv() == Err(mpsc::TryRecvError::Empty));
        detached.is_empty()
    }

    /// Takes over `job`, if it is here and still running.
    pub fn adopt(
        &self,
        requester: &Requester,
        kind: JobKind,
        job: &Job,
        on_end: OnEnd,
    ) -> Option<Subscription> {
        let name = Some(shared_name(requester, kind, job)?);
        let mut detached = self.0.lock();
        let same =
            |it: &DetachedJob| it.subscription.job.name == name && !it.subscription.job.cancel.is_cancelled();
        let position = detached.iter().position(same)?;
        let subscription = detached.swap_remove(position).subscription;
        subscription.replace_cache(requester.cache);
        subscription.replace_on_end(on_end).then_some(subscription)
    }

    /// Unsubscribes from the chosen jobs, and waits for the end of those that have no other subscriber.
    pub fn abandon(&self, chosen: impl Fn(&JobId) -> bool) {
        let unwanted: Vec<_> = self.0.lock().extract_if(.., |it| chosen(&it.subscription.id)).collect();
        unwanted.iter().for_each(|it| it.subscription.abandon());
        for DetachedJob { ended, .. } in unwanted {
            let _ = ended.recv();
        }
    }
}

impl Drop for DetachedJobs {
    fn drop(&mut self) {
        self.abandon(|_| true);
    }
}
