//! Source kinds that are written in Python.

use std::path::Path;
use std::sync::Arc;

use bstd_base::{Domain, Error, Provenance, Reason, Result};
use bstd_files::{ReadSet, Reader};
use bstd_format::Mapping;
use bstd_store::Tree;
use parking_lot::Mutex;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::Plugin;
use super::context::{CallContext, HandleTables};
use crate::api::origin::{Origin, PinnedContent, TrackingTarget};
use crate::{
    ProjectInfo, RefStorage, Source, SourceJob, SourceKind, SourceSetup, SourceTraits, TrackOutcome,
    UrlPurpose,
};

/// All that a worker needs to make an instance of the source.
#[derive(Clone)]
struct InstanceConfig {
    plugin: Arc<Plugin>,
    name: String,
    project: Arc<ProjectInfo>,
    config: Mapping,
    reference: RefStorage,
    provenance: Option<Mapping>,
    /// A ref that tracking has just found.
    tracked: Option<Value>,
}

#[derive(Clone, Deserialize)]
struct Configured {
    /// The unique key as the only item, or empty while there is no ref.
    key: Vec<Value>,
    /// The key as text, if the plugin stored files to work it out. Staging must find the same key.
    content_key: Option<String>,
    ignored_ref: Option<String>,
    #[serde(flatten)]
    traits: SourceTraits,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Tracked {
    Untrackable,
    Unchanged,
    Changed { reference: Value, entry: Map<String, Value>, key: Vec<Value> },
}

pub(super) struct PythonSource {
    instance: InstanceConfig,
    configured: Configured,
    last_seen_cached: Mutex<Option<(bool, ReadSet)>>,
}

struct PythonSourceKind(Arc<Plugin>);

impl Plugin {
    pub fn source_kind(self: &Arc<Self>) -> Arc<dyn SourceKind> {
        Arc::new(PythonSourceKind(self.clone()))
    }
}

/// Adds `subject` to the error for a plugin's crash. Errors that a plugin raises on purpose already name it.
pub(super) fn add_crash_context(error: Error, subject: impl std::fmt::Display, at: &Provenance) -> Error {
    let crashed = [Reason::PluginException, Reason::PluginCrashed, Reason::SourceBug]
        .into_iter()
        .any(|it| error.has_reason(it))
        || error.domain == Domain::Impl;
    if crashed { error.context(subject) } else { error }.pointing_at(at)
}

impl SourceKind for PythonSourceKind {
    fn configure(&self, setup: &SourceSetup) -> Result<Box<dyn Source>> {
        let instance = InstanceConfig {
            plugin: self.0.clone(),
            name: setup.name.to_owned(),
            project: setup.project.clone(),
            config: setup.config.clone(),
            reference: setup.reference.clone(),
            provenance: setup.provenance.cloned(),
            tracked: None,
        };
        let configured = instance.call_cached(
            &SourceJob::new(setup.python, setup.reporter),
            setup.reader,
            "configure_source",
        )?;
        Ok(Box::new(PythonSource { instance, configured, last_seen_cached: Mutex::default() }))
    }
}

impl InstanceConfig {
    fn spec(&self, tables: &mut HandleTables) -> Value {
        let mut spec = tables.instance(
            Some(&self.plugin),
            &self.name,
            &self.plugin.kind,
            &self.project,
            &self.config.at,
        );
        spec["source_directory"] = self.project.source_directory.to_string_lossy().into();
        spec["config"] = tables.mapping(&self.config);
        spec["provenance"] = self.provenance.as_ref().map(|node| tables.mapping(node)).into();
        spec["tracked"] = self.tracked.clone().into();
        spec["stored"] = match &self.reference {
            RefStorage::Inline => Value::Null,
            RefStorage::Stored(entry) => {
                json!({ "entry": entry.as_ref().map(|entry| tables.mapping(entry)) })
            }
        };
        spec
    }

    fn add_crash_context(&self, error: Error) -> Error {
        add_crash_context(
            error,
            format_args!("{} source at {}", self.plugin.kind, self.config.at),
            &self.config.at,
        )
    }

    fn call_cached<T: DeserializeOwned>(&self, job: &SourceJob, reader: &Reader, name: &str) -> Result<T> {
        let mut context = CallContext::new(job.python, &self.plugin.interpreter, job.reporter);
        let arguments = Value::from_iter([("spec", self.spec(&mut context.tables))]);
        context
            .call_cached(reader, name, arguments)
            .map(|(result, _)| result)
            .map_err(|error| self.add_crash_context(error))
    }

    /// Makes a call about the source, on `tree` if it takes one. Also returns the trees that the call left.
    fn call<T: DeserializeOwned>(
        &self,
        job: &SourceJob,
        name: &str,
        tree: Option<&Tree>,
        more: impl FnOnce(&mut HandleTables) -> Value,
    ) -> Result<(T, Vec<Tree>)> {
        let mut context = CallContext::new(job.python, &self.plugin.interpreter, job.reporter);
        context.tables.trees[0] = tree.cloned().unwrap_or_default();
        let mut arguments = more(&mut context.tables);
        arguments["spec"] = self.spec(&mut context.tables);
        let result = context.call(name, arguments).map_err(|error| self.add_crash_context(error))?;
        Ok((result, context.tables.trees))
    }
}

impl PythonSource {
    pub(super) fn spec(&self, tables: &mut HandleTables) -> Value {
        self.instance.spec(tables)
    }

    fn to_tracking(&self, tracked: Tracked) -> TrackOutcome {
        match tracked {
            Tracked::Untrackable => TrackOutcome::Untrackable,
            Tracked::Unchanged => TrackOutcome::Unchanged,
            Tracked::Changed { reference, entry, key } => {
                let instance = InstanceConfig { tracked: Some(reference), ..self.instance.clone() };
                let configured =
                    Configured { key: key.clone(), content_key: None, ..self.configured.clone() };
                let source = Box::new(Self { instance, configured, last_seen_cached: Mutex::default() });
                TrackOutcome::Changed { entry, source, key: key.into_iter().next() }
            }
        }
    }

    fn stage_into(&self, job: &SourceJob, base: &Tree, workspace: Option<&Path>) -> Result<Option<Tree>> {
        let arguments = |_: &mut HandleTables| {
            json!({
                "workspace": workspace.map(Path::to_string_lossy),
                "content_key": self.configured.content_key,
            })
        };
        let (number, trees): (Option<usize>, _) = self.instance.call(job, "stage", Some(base), arguments)?;
        Ok(number.and_then(|number| trees.into_iter().nth(number)))
    }
}

impl Source for PythonSource {
    fn traits(&self) -> SourceTraits {
        self.configured.traits
    }

    fn unique_key(&mut self, _: &Reader) -> Result<Option<Value>> {
        Ok(self.configured.key.pop())
    }

    fn ignored_ref(&self) -> Option<String> {
        self.configured.ignored_ref.clone()
    }

    fn is_cached(&self, job: &SourceJob) -> Result<bool> {
        Ok(self.instance.call(job, "is_cached", None, |_| json!({}))?.0)
    }

    fn was_cached(&self, job: &SourceJob) -> Result<bool> {
        if let Some((cached, _)) =
            self.last_seen_cached.lock().as_ref().filter(|(_, reads)| reads.is_fresh(job.environment))
        {
            return Ok(*cached);
        }
        let reader = job.python.reader();
        let cached = self.instance.call_cached(job, &reader, "is_cached")?;
        *self.last_seen_cached.lock() = Some((cached, reader.reads()));
        Ok(cached)
    }

    fn fetch(&self, job: &SourceJob, previous: Option<&Tree>) -> Result<()> {
        self.instance.call::<()>(job, "fetch", previous, |_| json!({})).map(drop)
    }

    fn stage(&self, job: &SourceJob, base: Tree) -> Result<Tree> {
        Ok(self.stage_into(job, &base, None)?.unwrap_or(base))
    }

    fn open_workspace(&self, job: &SourceJob, folder: &Path) -> Result<Tree> {
        Ok(self.stage_into(job, &Tree::default(), Some(folder))?.unwrap_or_default())
    }

    fn track(&self, job: &SourceJob, previous: Option<&Tree>, entry: &Mapping) -> Result<TrackOutcome> {
        let arguments = |tables: &mut HandleTables| json!({ "entry": tables.mapping(entry) });
        Ok(self.to_tracking(self.instance.call(job, "track", previous, arguments)?.0))
    }

    fn origin(&self, job: &SourceJob) -> Result<Option<Origin<PinnedContent>>> {
        let found: Option<(String, PinnedContent)> =
            self.instance.call(job, "origin", None, |_| json!({}))?.0;
        let aliases = &self.instance.project.aliases;
        Ok(found.and_then(|(url, pinned)| Origin::new(job, aliases, &url, UrlPurpose::Fetch, pinned)))
    }

    fn followed(&self, job: &SourceJob) -> Result<TrackingTarget> {
        #[derive(Deserialize)]
        #[serde(rename_all = "lowercase")]
        enum Answer {
            Nothing,
            Branch { url: String, name: String },
            Other,
        }
        Ok(match self.instance.call(job, "followed", None, |_| json!({}))?.0 {
            Answer::Nothing => TrackingTarget::Nothing,
            Answer::Branch { url, name } => {
                Origin::new(job, &self.instance.project.aliases, &url, UrlPurpose::Track, name)
                    .map_or(TrackingTarget::Other, TrackingTarget::Branch)
            }
            Answer::Other => TrackingTarget::Other,
        })
    }

    fn track_to(&self, job: &SourceJob, commit: &str, entry: &Mapping) -> Result<TrackOutcome> {
        let arguments =
            |tables: &mut HandleTables| json!({ "commit": commit, "entry": tables.mapping(entry) });
        Ok(self.to_tracking(self.instance.call(job, "track_to", None, arguments)?.0))
    }

    fn info(&self, job: &SourceJob) -> Result<Vec<Value>> {
        self.instance.call_cached(job, &job.python.reader(), "source_info")
    }
}
