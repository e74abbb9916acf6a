//! Loading the targets again after each change.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bstd_base::Result;
use bstd_files::{Listener, Reader};
use bstd_graph::Graph;
use bstd_graph::config::BstdSettings;

use super::debouncer::ChangeDebouncer;
use crate::event::{ChangedPaths, Event, Invocation, Observer};
use crate::request::{Pipeline, Request, RequestObserver};

/// Resolves the client's settings again, since its configuration file may have changed.
pub type ResolveInvocation<'a> = &'a dyn Fn() -> Result<Invocation>;

/// Loads the targets with a new request after each change.
pub(super) struct Reloader<'a> {
    watch: &'a Request,
    resolve_invocation: ResolveInvocation<'a>,
    targets: &'a [String],
    /// The files that a request reads before it loads anything.
    settings_files: Vec<PathBuf>,
    pub debouncer: Arc<ChangeDebouncer>,
}

/// The result of one load.
pub(super) struct LoadedTargets {
    /// The request for this load. It can be cancelled without cancelling the watch.
    pub request: Request,
    pub graph: Arc<Graph>,
    filter: Arc<JobEventsOnly>,
}

/// Forwards job events and drops load messages, because most reloads change nothing.
struct JobEventsOnly {
    client: Arc<dyn Observer>,
    forwards_all: AtomicBool,
}

impl Observer for JobEventsOnly {
    fn event(&self, event: Event) {
        match event {
            Event::Message { job: None, .. } if !self.forwards_all.load(Relaxed) => {}
            event => self.client.event(event),
        }
    }
}

impl RequestObserver for JobEventsOnly {
    /// Does nothing, since describing every element would hold up each round.
    fn plan(&self, _: &Pipeline) {}
}

impl LoadedTargets {
    /// Lets the request's messages through, starting with those of the load.
    pub fn forward_messages(&self) {
        self.filter.forwards_all.store(true, Relaxed);
        self.graph.messages.iter().for_each(|message| self.request.reporter.sink().message(message.clone()));
    }
}

impl<'a> Reloader<'a> {
    pub fn new(
        watch: &'a Request,
        resolve_invocation: ResolveInvocation<'a>,
        targets: &'a [String],
    ) -> Result<Self> {
        watch.targets(targets, &[])?;
        let project = &watch.project()?.directory;
        let mut settings_files = BstdSettings::files(Some(project), &watch.invocation.environment);
        settings_files.push(project.join("project.conf"));
        settings_files.extend(watch.config().origin.clone());
        let debouncer = Arc::new(ChangeDebouncer::default());
        watch.engine.files.listeners.add(&(debouncer.clone() as Arc<dyn Listener>));
        Ok(Self { watch, resolve_invocation, targets, settings_files, debouncer })
    }

    /// Calls `on_load` now and after each change, until the watch is cancelled.
    pub fn on_each_change<T>(
        &self,
        mut on_load: impl FnMut(ChangedPaths, Result<LoadedTargets>),
    ) -> Result<T> {
        let debouncer = self.debouncer.clone();
        let _registration = self.watch.cancel.on_cancel(move || debouncer.trigger());
        loop {
            let (changed, loaded) = self.reload();
            self.watch.cancel.check()?;
            on_load(changed, loaded);
            self.debouncer.wait(&self.watch.engine.files);
            self.watch.cancel.check()?;
        }
    }

    fn reload(&self) -> (ChangedPaths, Result<LoadedTargets>) {
        let Request { engine, invocation, observer, .. } = self.watch;
        engine.files.sync();
        let changed = self.debouncer.reset();
        let reader = Reader::new(&engine.files, &invocation.environment);
        for file in &self.settings_files {
            reader.exists(file);
        }
        let cancel = self.watch.cancel.for_part();
        let to_cancel = cancel.clone();
        let _registration = self.watch.cancel.on_cancel(move || to_cancel.cancel());
        let filter =
            Arc::new(JobEventsOnly { client: observer.clone(), forwards_all: AtomicBool::new(false) });
        let loaded = (self.resolve_invocation)().and_then(|invocation| {
            let request = Request::after_sync(engine.clone(), invocation, filter.clone(), cancel)?;
            Ok(LoadedTargets { graph: request.load(self.targets, &[])?, request, filter })
        });
        (changed, loaded)
    }
}
