//! Element kinds that are written in Python.

use std::sync::Arc;

use bstd_base::{Domain, Error, Result};
use bstd_format::Mapping;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Plugin;
use super::context::{CallContext, HandleTables};
use super::element_api::OwnElement;
use crate::elements::BuildElement;
use crate::workers::Worker;
use crate::{
    Build, Element, ElementGraph, ElementId, ElementKind, ElementSetup, ElementTraits, ElementView, Settings,
    SourceJob,
};

struct PythonElementKind {
    plugin: Arc<Plugin>,
    defaults: Mapping,
}

impl Plugin {
    pub fn element_kind(self: &Arc<Self>, defaults: Mapping) -> Arc<dyn ElementKind> {
        Arc::new(PythonElementKind { plugin: self.clone(), defaults })
    }
}

impl ElementKind for PythonElementKind {
    fn traits(&self) -> ElementTraits {
        self.plugin.traits()
    }

    fn defaults(&self) -> &Mapping {
        &self.defaults
    }

    fn inspects_dependencies(&self) -> bool {
        !self.plugin.is_plain_build_element()
    }

    /// The plugin is configured, checked and asked for its key in one call.
    fn configure(&self, setup: &ElementSetup) -> Result<Box<dyn Element>> {
        #[derive(Deserialize)]
        struct Configured {
            key: Value,
            runs_commands: bool,
        }
        if self.plugin.is_plain_build_element() {
            return Ok(Box::new(BuildElement::new(setup)?));
        }
        let dependencies = setup
            .build_dependencies()
            .map(|dependency| (dependency.path.clone(), dependency.configs.clone()))
            .collect();
        let mut element = PythonElement {
            plugin: self.plugin.clone(),
            dependencies,
            key: Value::Null,
            runs_commands: true,
        };
        let mut context = CallContext::new(setup.python, &self.plugin.interpreter, setup.reporter);
        context.own = Some(own(setup.own.clone(), setup.settings, setup.neighbors));
        let arguments = element.arguments(&mut context)?;
        let outcome = context.call_cached(setup.reader, "configure_element", arguments);
        let (configured, _): (Configured, _) =
            outcome.map_err(|error| add_crash_context(error, &setup.own))?;
        (element.key, element.runs_commands) = (configured.key, configured.runs_commands);
        Ok(Box::new(element))
    }
}

fn own<'a>(view: ElementView<'a>, settings: &'a Settings, neighbors: &'a dyn ElementGraph) -> OwnElement<'a> {
    OwnElement { view, settings, neighbors, other_settings: Default::default() }
}

/// Names the element in the error for a plugin's crash.
fn add_crash_context(error: Error, element: &ElementView) -> Error {
    super::source::add_crash_context(
        error,
        format_args!("{} element at {}", element.kind, element.at),
        element.at,
    )
}

struct PythonElement {
    plugin: Arc<Plugin>,
    /// For each direct build dependency, how it was written and its configurations.
    dependencies: Vec<(String, Vec<Mapping>)>,
    key: Value,
    runs_commands: bool,
}

/// A build's worker, which holds the plugin's instance from one step to the next.
struct BuildWorker {
    worker: Worker,
    tables: HandleTables,
}

impl PythonElement {
    fn spec(&self, context: &mut CallContext) -> Result<Value> {
        let mut spec = context.element_spec(None, Some(&self.plugin))?;
        spec["config"] = context.own.as_ref().map(|own| context.tables.mapping(&own.settings.config)).into();
        Ok(spec)
    }

    fn arguments(&self, context: &mut CallContext) -> Result<Value> {
        let spec = self.spec(context)?;
        let ids: &[ElementId] = context.own.as_ref().map_or(&[], |own| own.view.build);
        let mut dependencies = Vec::new();
        for (id, (path, configs)) in ids.iter().zip(&self.dependencies) {
            let configs: Vec<_> = configs.iter().map(|config| context.tables.mapping(config)).collect();
            dependencies.push(
                json!({ "element": context.element_spec(Some(*id), None)?, "path": path, "configs": configs }),
            );
        }
        Ok(json!({ "spec": spec, "dependencies": dependencies }))
    }

    fn step<T: DeserializeOwned>(&self, build: &mut Build, name: &str) -> Result<T> {
        let (host, settings, state) = (build.host, build.settings, build.kind_state.take());
        let (neighbors, id) =
            host.owner().ok_or_else(|| Error::new(Domain::Plugin, "There is no element to build"))?;
        let mut context = CallContext::new(host.python(), &self.plugin.interpreter, build.reporter);
        context.own = Some(own(neighbors.view(id), settings, neighbors));
        context.build = Some(build);
        let (mut worker, arguments) = match state.and_then(|state| state.downcast().ok()).map(|state| *state)
        {
            Some(BuildWorker { worker, tables }) => {
                context.tables = tables;
                (worker, json!({}))
            }
            None => (host.python().take_worker(&self.plugin.interpreter)?, self.arguments(&mut context)?),
        };
        let outcome = context.call_on(&mut worker, name, arguments);
        let tables = context.tables;
        build.kind_state = Some(Box::new(BuildWorker { worker, tables }));
        outcome.map_err(|error| add_crash_context(error, &neighbors.view(id)))
    }
}

impl Element for PythonElement {
    fn configure_dependencies(&mut self, _: &ElementSetup) -> Result<()> {
        Ok(())
    }

    fn unique_key(&self) -> Value {
        self.key.clone()
    }

    fn runs_commands(&self) -> bool {
        self.runs_commands
    }

    fn script(&self, graph: (&dyn ElementGraph, ElementId), job: &SourceJob) -> Result<Option<String>> {
        let (neighbors, id) = graph;
        let settings = neighbors.settings(id)?;
        let mut context = CallContext::new(job.python, &self.plugin.interpreter, job.reporter);
        context.own = Some(own(neighbors.view(id), &settings, neighbors));
        let spec = self.spec(&mut context)?;
        context.call("script", json!({ "spec": spec }))
    }

    fn configure_sandbox(&self, build: &mut Build) -> Result<()> {
        self.step(build, "configure_sandbox")
    }

    fn stage(&self, build: &mut Build) -> Result<()> {
        self.step(build, "stage_element")
    }

    fn assemble(&self, build: &mut Build) -> Result<String> {
        self.step(build, "assemble")
    }
}
