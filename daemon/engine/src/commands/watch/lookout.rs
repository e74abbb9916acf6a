//! Loading the targets again after each change.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bstd_base::{Cancel, Result};
use bstd_files::{Listener, Reader};
use bstd_graph::Graph;
use bstd_graph::config::OwnSettings;

use super::Alarm;
use crate::{ChangedPaths, Event, Invocation, Observer, Request};

/// Works the client's settings out again, since its configuration file may have changed.
pub type Reinvoke<'a> = &'a dyn Fn() -> Result<Invocation>;

pub(super) struct Lookout<'a> {
    watch: &'a Request,
    reinvoke: Reinvoke<'a>,
    targets: &'a [String],
    /// The files that a request reads before it loads anything.
    preliminaries: Vec<PathBuf>,
    pub alarm: Arc<Alarm>,
}

/// The targets as they are now.
pub(super) struct Sighting {
    /// Has a switch of its own to cancel it.
    pub request: Request,
    pub graph: Arc<Graph>,
    muffler: Arc<Muffler>,
}

/// Most loads turn out to change nothing, so only their jobs are heard.
struct Muffler {
    client: Arc<dyn Observer>,
    lifted: AtomicBool,
}

impl Observer for Muffler {
    fn event(&self, event: Event) {
        match event {
            // Describing every element would hold up each round.
            Event::Plan(_) => {}
            Event::Message { job: None, .. } if !self.lifted.load(Relaxed) => {}
            event => self.client.event(event),
        }
    }
}

impl Sighting {
    /// Lets the request's messages through, starting with those of the load.
    pub fn speak_up(&self) {
        self.muffler.lifted.store(true, Relaxed);
        self.graph.messages.iter().for_each(|message| self.request.reporter.sink().message(message.clone()));
    }
}

impl<'a> Lookout<'a> {
    pub fn new(watch: &'a Request, reinvoke: Reinvoke<'a>, targets: &'a [String]) -> Result<Self> {
        watch.targets(targets, &[])?;
        let project = &watch.project()?.directory;
        let mut preliminaries = OwnSettings::files(Some(project), &watch.invocation.environment);
        preliminaries.push(project.join("project.conf"));
        preliminaries.extend(watch.config().origin.clone());
        let alarm = Arc::new(Alarm::default());
        watch.engine.files.listeners.add(&(alarm.clone() as Arc<dyn Listener>));
        Ok(Self { watch, reinvoke, targets, preliminaries, alarm })
    }

    /// Calls `react` now and after each change, until the watch is cancelled.
    pub fn keep_watch<T>(&self, mut react: impl FnMut(ChangedPaths, Result<Sighting>)) -> Result<T> {
        let alarm = self.alarm.clone();
        let _registration = self.watch.cancel.on_cancel(move || alarm.ring());
        loop {
            let (changed, sighting) = self.look();
            self.watch.cancel.check()?;
            react(changed, sighting);
            self.alarm.wait(&self.watch.engine.files);
            self.watch.cancel.check()?;
        }
    }

    fn look(&self) -> (ChangedPaths, Result<Sighting>) {
        let Request { engine, invocation, observer, .. } = self.watch;
        engine.files.sync();
        let changed = self.alarm.reset();
        let reader = Reader::new(&engine.files, &invocation.environment);
        for file in &self.preliminaries {
            reader.exists(file);
        }
        let cancel = Cancel::default();
        let follower = cancel.clone();
        let _registration = self.watch.cancel.on_cancel(move || follower.cancel());
        let muffler = Arc::new(Muffler { client: observer.clone(), lifted: AtomicBool::new(false) });
        let sighting = (self.reinvoke)().and_then(|invocation| {
            let request = Request::after_sync(engine.clone(), invocation, muffler.clone(), cancel)?;
            Ok(Sighting { graph: request.load(self.targets, &[])?, request, muffler })
        });
        (changed, sighting)
    }
}
