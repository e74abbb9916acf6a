//! Carries a user's interruptions and answers to the scheduler.

use bstd_store::ArtifactName;
use parking_lot::Mutex;

/// The user's answer after a failure or an interruption.
#[derive(Clone, Copy)]
pub enum Choice {
    Continue,
    Quit,
    Terminate,
    Retry,
}

/// The build tree of a failed build, in which the client can offer a shell.
pub struct FailedBuildTree {
    pub artifact: ArtifactName,
    /// The project's shell command.
    pub command: Vec<String>,
}

pub(crate) enum ControlMessage {
    Interrupt,
    Answer(Option<Choice>),
}

type Listener = Box<dyn Fn(ControlMessage) + Send>;

/// Passes a client's interruptions and answers to its request's scheduler, while one is running.
#[derive(Default)]
pub struct SchedulerControl(Mutex<Option<Listener>>);

impl SchedulerControl {
    /// Makes the scheduler ask the user what to do. Returns false if no scheduler is running.
    pub fn interrupt(&self) -> bool {
        self.send(ControlMessage::Interrupt)
    }

    /// Answers the pending question. `None` means the configured default, or for an interruption to
    /// terminate.
    pub fn answer(&self, choice: Option<Choice>) {
        self.send(ControlMessage::Answer(choice));
    }

    fn send(&self, message: ControlMessage) -> bool {
        self.0.lock().as_ref().map(|listener| listener(message)).is_some()
    }

    /// Registers a scheduler until the result is dropped. `None` if another is registered.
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
