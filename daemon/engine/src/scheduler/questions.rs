//! Asking what to do after a failure or an interruption, one question at a time.

use bstd_base::{Cancel, Result};
use bstd_graph::config::OnError;

use super::{Plan, Scheduler, Stop};
use crate::steering::Order;
use crate::{Action, Choice, Event, JobId};

#[derive(Clone, Copy)]
pub(super) enum Question<T> {
    Failure(Action, T),
    Interruption,
}

impl<T: Copy + Ord + std::hash::Hash + Send + 'static> Scheduler<'_, T> {
    pub(super) fn ask(&mut self, plan: &mut dyn Plan<T>, question: Question<T>) -> Result<()> {
        self.questions.push_back(question);
        if self.questions.len() == 1 { self.announce(plan, question) } else { Ok(()) }
    }

    pub(super) fn obey(&mut self, plan: &mut dyn Plan<T>, order: Order) -> Result<()> {
        match order {
            Order::Interrupt if self.stop != Stop::None => Err(Cancel::error()),
            Order::Interrupt if self.questions.is_empty() => self.ask(plan, Question::Interruption),
            Order::Interrupt => Ok(()),
            Order::Answer(mut choice) => {
                while let Some(question) = self.questions.pop_front() {
                    self.settle(plan, question, choice)?;
                    if self.stop == Stop::None {
                        return self.questions.front().map_or(Ok(()), |next| self.announce(plan, *next));
                    }
                    // One who has quit is asked no more.
                    choice = Some(Choice::Quit);
                }
                Ok(())
            }
        }
    }

    fn announce(&self, plan: &mut dyn Plan<T>, question: Question<T>) -> Result<()> {
        let (job, build_tree) = match question {
            Question::Failure(action, item) => (
                Some(JobId { action, element: plan.job(action, item)?.subject }),
                plan.build_tree(action, item),
            ),
            Question::Interruption => (None, None),
        };
        self.request.observer.event(Event::Question { job: job.as_ref(), build_tree: build_tree.as_ref() });
        Ok(())
    }

    fn settle(
        &mut self,
        plan: &mut dyn Plan<T>,
        question: Question<T>,
        choice: Option<Choice>,
    ) -> Result<()> {
        let Question::Failure(action, item) = question else {
            match choice {
                Some(Choice::Continue | Choice::Retry) => {}
                Some(Choice::Quit) => {
                    self.stop = Stop::AfterPushes;
                    self.error.get_or_insert_with(Cancel::error);
                }
                Some(Choice::Terminate) | None => return Err(Cancel::error()),
            }
            return Ok(());
        };
        let then = match choice {
            None => self.request.config().on_error,
            Some(Choice::Continue) => OnError::Continue,
            Some(Choice::Quit) => OnError::Quit,
            Some(Choice::Terminate) => OnError::Terminate,
            Some(Choice::Retry) => {
                plan.retry(action, item);
                self.queue(action).counts.failed -= 1;
                self.enqueue(action, 0, item);
                return Ok(());
            }
        };
        self.accept_failure(plan, action, item, then)
    }
}
