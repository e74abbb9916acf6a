//! Asking what to do after a failure or an interruption, one question at a time.

use bstd_base::{Cancel, Result};
use bstd_graph::config::OnError;

use super::{Plan, Scheduler, StopMode};
use crate::event::{Choice, ControlMessage, Event, JobId, JobKind};

#[derive(Clone, Copy)]
pub(super) enum Question<T> {
    Failure(JobKind, T),
    Interruption,
}

impl<T: Copy + Ord + std::hash::Hash + Send + 'static> Scheduler<'_, T> {
    pub(super) fn ask(&mut self, plan: &mut dyn Plan<T>, question: Question<T>) -> Result<()> {
        self.questions.push_back(question);
        if self.questions.len() == 1 { self.announce(plan, question) } else { Ok(()) }
    }

    pub(super) fn handle_control(&mut self, plan: &mut dyn Plan<T>, message: ControlMessage) -> Result<()> {
        match message {
            ControlMessage::Interrupt if self.stop != StopMode::None => Err(Cancel::error()),
            ControlMessage::Interrupt if self.questions.is_empty() => self.ask(plan, Question::Interruption),
            ControlMessage::Interrupt => Ok(()),
            ControlMessage::Answer(mut choice) => {
                while let Some(question) = self.questions.pop_front() {
                    self.apply_answer(plan, question, choice)?;
                    if self.stop == StopMode::None {
                        return self.questions.front().map_or(Ok(()), |next| self.announce(plan, *next));
                    }
                    // After the user has quit, the remaining questions get the same answer.
                    choice = Some(Choice::Quit);
                }
                Ok(())
            }
        }
    }

    fn announce(&self, plan: &mut dyn Plan<T>, question: Question<T>) -> Result<()> {
        let (job, build_tree) = match question {
            Question::Failure(kind, item) => {
                (Some(JobId { kind, element: plan.job(kind, item)?.subject }), plan.build_tree(kind, item))
            }
            Question::Interruption => (None, None),
        };
        self.requester.observer.event(Event::Question { job: job.as_ref(), build_tree: build_tree.as_ref() });
        Ok(())
    }

    fn apply_answer(
        &mut self,
        plan: &mut dyn Plan<T>,
        question: Question<T>,
        choice: Option<Choice>,
    ) -> Result<()> {
        let Question::Failure(kind, item) = question else {
            match choice {
                Some(Choice::Continue | Choice::Retry) => {}
                Some(Choice::Quit) => {
                    self.stop = StopMode::AfterPushes;
                    self.error.get_or_insert_with(Cancel::error);
                }
                Some(Choice::Terminate) | None => return Err(Cancel::error()),
            }
            return Ok(());
        };
        let then = match choice {
            None => self.requester.invocation.config.on_error,
            Some(Choice::Continue) => OnError::Continue,
            Some(Choice::Quit) => OnError::Quit,
            Some(Choice::Terminate) => OnError::Terminate,
            Some(Choice::Retry) => {
                plan.retry(kind, item);
                self.queue(kind).counts.failed -= 1;
                self.enqueue(kind, 0, item);
                return Ok(());
            }
        };
        self.accept_failure(plan, kind, item, then)
    }
}
