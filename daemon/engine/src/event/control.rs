//! Carries a user's interruptions and answers to the scheduler.

use bstd_store::ArtifactName;
use parking_lot::Mutex;

#[derive(Clone, Copy)]
pub enum Choice {
    Continue,
    Quit,
    Terminate,
    Retry,
}

pub struct FailedBuildTree {
    pub artifact: ArtifactName,
    /// The project's shell.
    pub command: Vec<String>,
}

pub(crate) enum ControlMessage {
    Interrupt,
    Answer(Option<Choice>),
}

type Listener = Box<dyn Fn(ControlMessage) + Send>;

/// Carries a client's orders to the scheduler that is running its request's jobs, while one is.
#[derive(Default)]
pub struct SchedulerControl(Mutex<Option<Listener>>);

impl SchedulerControl {
    /// Has the scheduler ask what to do. False if there is none.
    pub fn interrupt(&self) -> bool {
        self.send(ControlMessage::Interrupt)
    }

    /// With no choice, things go as if nobody had been asked.
    pub fn answer(&self, choice: Option<Choice>) {
        self.send(ControlMessage::Answer(choice));
    }

    fn send(&self, message: ControlMessage) -> bool {
        self.0.lock().as_ref().map(|listener| listener(message)).is_some()
    }

    /// `None` if another scheduler listens already.
    pub(crate) fn listen(&self, listener: impl Fn(ControlMessage) + Send + 'static) -> Option<Listening<'_>> {
        let mut slot = self.0.lock();
        slot.is_none().then(|| {
            *slot = Some(Box::new(listener));
            Listening(self)
        })
    }
}

pub(crate) struct Listening<'a>(&'a SchedulerControl);

impl Drop for Listening<'_> {
    fn drop(&mut self) {
        self.0.0.lock().take();
    }
}
