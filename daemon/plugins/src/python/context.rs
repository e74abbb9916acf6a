//! One call to a worker, and the cache of such calls.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Cancel, Collector, Domain, Error, Key, Provenance, Reason, Reporter, Result};
use bstd_files::Reader;
use bstd_format::{Mapping, Node};
use bstd_store::{ExternalTempDir, GuardedScratch, Tree};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::element_api::OwnElement;
use super::entry_order::EntryOrder;
use super::observed_path::ObservedPath;
use super::{Plugin, protocol_error};
use crate::workers::{CachedCall, FINGERPRINT, Python, Worker};
use crate::{Build, ElementId, ProjectInfo};

/// The objects that a worker may refer to, by index. They are numbered in order of first use, so that a
/// cached call still matches after its lines or its element have moved.
#[derive(Clone, Default)]
pub(super) struct HandleTables {
    pub provenances: Vec<Provenance>,
    pub projects: Vec<Arc<ProjectInfo>>,
    pub plugins: Vec<Arc<Plugin>>,
    /// The other elements, numbered from 1. Number 0 is the plugin's own element.
    pub elements: bstd_format::OrderedMap<ElementId, ()>,
    /// The trees behind `Directory` objects. In a build, number 0 is the sandbox's root instead.
    pub trees: Vec<Tree>,
    /// The order of entries in those trees that have been looked at, by the tree's number.
    pub orders: HashMap<usize, EntryOrder>,
    pub scratch: Option<Arc<GuardedScratch>>,
    pub partials: Vec<Arc<ExternalTempDir>>,
}

/// All that is needed to answer a worker's questions during one call.
pub(super) struct CallContext<'a, 'b> {
    pub python: &'a Python,
    pub interpreter: &'a Path,
    pub reporter: Reporter,
    pub tables: HandleTables,
    pub own: Option<OwnElement<'a>>,
    pub build: Option<&'a mut Build<'b>>,
    /// Records what a cached call reads. `None` for other calls.
    pub reader: Option<&'a Reader<'a>>,
    /// Set once the call does something whose inputs cannot be known.
    pub uncacheable: bool,
    /// The paths that the plugin has read, while Python runs a call that is to be cached.
    pub observed_paths: Option<Vec<ObservedPath>>,
}

/// One line from a worker: a question, or the end of the call.
#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum WorkerMessage {
    Ask(Value),
    Ok(Value),
    Error(PythonError),
}

/// An exception that ended a call.
#[derive(Deserialize)]
struct PythonError {
    domain: String,
    reason: Option<String>,
    message: String,
    detail: Option<String>,
    hint: Option<String>,
    place: Option<usize>,
    temporary: bool,
    collect: Option<String>,
}

impl<'a> CallContext<'a, '_> {
    pub fn new(python: &'a Python, interpreter: &'a Path, reporter: &Reporter) -> Self {
        let tables = HandleTables { trees: vec![Tree::default()], ..HandleTables::default() };
        Self {
            python,
            interpreter,
            reporter: reporter.clone(),
            tables,
            own: None,
            build: None,
            reader: None,
            uncacheable: false,
            observed_paths: None,
        }
    }

    pub fn call<T: DeserializeOwned>(&mut self, name: &str, arguments: Value) -> Result<T> {
        let mut worker = self.python.take_worker(self.interpreter)?;
        let outcome = self.call_on(&mut worker, name, arguments);
        self.python.put_worker(worker);
        outcome
    }

    pub fn call_on<T: DeserializeOwned>(
        &mut self,
        worker: &mut Worker,
        name: &str,
        arguments: Value,
    ) -> Result<T> {
        serde_json::from_value(self.run_call(worker, name, arguments, &mut Vec::new())?)
            .map_err(protocol_error)
    }

    /// Makes a call that changes nothing, or reuses its cached result. Also returns a hash of all its inputs.
    pub fn call_cached<T: DeserializeOwned>(
        &mut self,
        reader: &'a Reader<'a>,
        name: &str,
        arguments: Value,
    ) -> Result<(T, Key)> {
        self.reader = Some(reader);
        let mut inputs_hash = Fingerprint::default();
        inputs_hash
            .add(*FINGERPRINT)
            .add(self.interpreter.as_os_str().as_encoded_bytes())
            .add(name)
            .add(arguments.to_string());
        let key = inputs_hash.finish();
        let record = match self.python.results.get(key).filter(|record| self.replay(record)) {
            Some(record) => record,
            None => {
                tracing::debug!(call = name, "calling Python");
                let mut worker =
                    self.python.take_worker(self.interpreter).inspect_err(|_| reader.prevent_reuse())?;
                let mut exchanges = Vec::new();
                self.observed_paths = Some(Vec::new());
                let result = self.run_call(&mut worker, name, arguments, &mut exchanges);
                self.python.put_worker(worker);
                // Only a fault in the project's files is sure to happen again.
                if result.as_ref().is_err_and(|error| error.domain != Domain::Load) {
                    reader.prevent_reuse();
                }
                let record = CachedCall { result: result?, exchanges };
                if !self.observed_paths.take().iter().flatten().all(|it| it.is_unchanged(reader)) {
                    // A file changed during the call, so the recorded answers may not be what the plugin
                    // read.
                    reader.prevent_reuse();
                    inputs_hash.add(record.result.to_string());
                } else if !self.uncacheable {
                    self.python.results.put(key, &record);
                }
                record
            }
        };
        for (_, answer) in &record.exchanges {
            inputs_hash.add(answer);
        }
        Ok((serde_json::from_value(record.result).map_err(protocol_error)?, inputs_hash.finish()))
    }

    /// Answers a cached call's questions again, and returns whether all answers are the same. If not, its
    /// messages and handles are discarded.
    fn replay(&mut self, record: &CachedCall) -> bool {
        let buffered = Arc::new(Collector::default());
        let reporter = self.reporter.redirected(buffered.clone());
        let (reporter, tables) = (std::mem::replace(&mut self.reporter, reporter), self.tables.clone());
        let same = record.exchanges.iter().all(|(question, answer)| digest(&self.reply(question)) == *answer);
        self.reporter = reporter;
        if same {
            buffered.take().into_iter().for_each(|message| self.reporter.sink().message(message));
        } else {
            self.tables = tables;
        }
        same
    }

    fn run_call(
        &mut self,
        worker: &mut Worker,
        name: &str,
        arguments: Value,
        exchanges: &mut Vec<(Value, String)>,
    ) -> Result<Value> {
        let cancel: &Cancel = &self.python.cancel;
        let _registration = worker.begin(cancel);
        let _callback = worker.follow(&self.python.suspension);
        worker.send(&json!({ "call": name, "observe": self.reader.is_some(), "arguments": arguments }));
        loop {
            let line = worker.receive(self.reporter.sink().as_ref());
            cancel.check()?;
            let outcome = match serde_json::from_str(&line?).map_err(protocol_error)? {
                WorkerMessage::Ok(result) => Ok(result),
                WorkerMessage::Error(raised) => Err(self.error_from(raised)),
                WorkerMessage::Ask(question) => {
                    let reply = self.reply(&question);
                    worker.send(&reply);
                    // Requests for a plugin's code depend on the worker's state, not on the call, so they are
                    // not recorded.
                    if self.reader.is_some() && question["is"] != "code" {
                        exchanges.push((question, digest(&reply)));
                    }
                    continue;
                }
            };
            worker.end();
            return outcome;
        }
    }

    fn reply(&mut self, question: &Value) -> Value {
        match Deserialize::deserialize(question)
            .map_err(protocol_error)
            .and_then(|question| self.answer(question))
        {
            Ok(answer) => Value::from_iter([("ok", answer)]),
            Err(error) => json!({ "error": {
                "domain": error.domain.name(),
                "reason": error.reason.as_ref().map(Reason::name),
                "message": error.message,
                "detail": error.detail,
                "hint": error.hint,
                "place": error.location.as_ref().map(|at| self.tables.add_provenance(at)),
                "temporary": error.temporary,
            }}),
        }
    }

    fn error_from(&mut self, raised: PythonError) -> Error {
        if let Some(build) = &mut self.build {
            build.collect_on_failure = raised.collect;
        }
        let mut error =
            Error::new(Domain::from_name(&raised.domain).unwrap_or(Domain::Plugin), raised.message)
                .temporary(raised.temporary);
        let reason = |name: String| match Reason::from_name(&name) {
            Reason::Cancelled if !self.python.cancel.is_cancelled() => Reason::Other(name),
            reason => reason,
        };
        error = raised.reason.map(reason).into_iter().fold(error, Error::reason);
        error = raised.detail.into_iter().fold(error, Error::detail);
        error = raised.hint.into_iter().fold(error, Error::hint);
        error.pointing_at(&self.tables.provenance_at(raised.place))
    }
}

fn digest(reply: &Value) -> String {
    Key::of_bytes(reply.to_string().as_bytes()).to_string()[..24].to_owned()
}

impl HandleTables {
    pub fn add_provenance(&mut self, at: &Provenance) -> usize {
        self.provenances.push(at.clone());
        self.provenances.len() - 1
    }

    pub fn provenance_at(&self, number: Option<usize>) -> Provenance {
        number.and_then(|number| self.provenances.get(number)).cloned().unwrap_or_default()
    }

    /// Serializes a mapping for the worker, and numbers the positions of its nodes, parents first.
    pub fn mapping(&mut self, mapping: &Mapping) -> Value {
        let first = self.provenances.len();
        let root = Node::from(mapping.clone());
        let mut pending = vec![&root];
        while let Some(node) = pending.pop() {
            self.provenances.push(node.at().clone());
            match node {
                Node::Scalar(_) => {}
                Node::Sequence(items) => pending.extend(items.iter().rev()),
                Node::Mapping(mapping) => pending.extend(mapping.entries().values().rev()),
            }
        }
        Value::from_iter([("first", first.into()), ("value", mapping.to_json())])
    }

    /// What every plugin instance is told about itself.
    pub fn instance(
        &mut self,
        plugin: Option<&Arc<Plugin>>,
        name: &str,
        kind: &str,
        project: &Arc<ProjectInfo>,
        at: &Provenance,
    ) -> Value {
        let mut spec = json!({ "name": name, "kind": kind, "project": handle_of(&mut self.projects, project), "place": self.add_provenance(at) });
        if let Some(plugin) = plugin {
            handle_of(&mut self.plugins, plugin);
            spec["plugin"] = plugin.identity.to_string().into();
        }
        spec
    }
}

fn handle_of<T>(known: &mut Vec<Arc<T>>, item: &Arc<T>) -> usize {
    known.iter().position(|other| Arc::ptr_eq(other, item)).unwrap_or_else(|| {
        known.push(item.clone());
        known.len() - 1
    })
}

pub(super) fn by_handle<T>(items: &[T], number: usize) -> Result<&T> {
    items.get(number).ok_or_else(|| protocol_error("it refers to something from another call"))
}
