//! Configuring one element: everything about it that does not depend on other elements' keys or artifacts.
//!
//! - An [`ElementKindBase`] or a [`SourceKindBase`] is a plugin with the defaults that one project gives it.
//! - An [`ElementSpec`] is the input: an element's YAML, kinds, refs and dependencies, with a fingerprint of
//!   them all.
//! - A [`Definition`] is the output: the configured plugins, and the element's own part of its cache key.
//!
//! [`ElementSpec::define`] composes the element's settings over its kind's, expands variables, configures
//! each source and then the element, and serializes the part of the key that does not mention dependencies.
//!
//! Invariants:
//! - A definition is immutable, and graphs share it.
//! - It can be reused while its spec's fingerprint is the same and its read set is fresh. The exception is a
//!   kind that inspects its dependencies, which the fingerprint does not cover.

mod base;

pub use base::ElementKindBase;

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Collector, Domain, Error, Key, Message, Provenance, Reporter, Result, Subject, key};
use bstd_files::{Files, InputPaths, ReadSet, Reader};
use bstd_format::{Expander, Mapping};
use bstd_plugins::sources::{self, WORKSPACE};
use bstd_plugins::{
    Dependency, Element, ElementGraph, ElementSetup, ElementTraits, ElementView, ProjectInfo, Python,
    RefStorage, Settings, Source, SourceKind, SourceSetup, SourceView,
};
use serde_json::{Value, json};

use crate::ElementId;

/// A source plugin with the defaults that one project gives it.
pub(crate) struct SourceKindBase {
    pub name: String,
    pub plugin: Arc<dyn SourceKind>,
    pub core: bool,
    pub fingerprint: Key,
    /// The project's `config` for this kind.
    pub defaults: Mapping,
    /// The plugin's files.
    pub input_paths: Arc<InputPaths>,
}

/// All that configuring an element takes, apart from what its kinds read from the disk.
pub(crate) struct ElementSpec {
    pub name: Arc<str>,
    pub full_name: Arc<str>,
    pub project: Arc<ProjectInfo>,
    pub node: Mapping,
    pub base: Arc<ElementKindBase>,
    pub sources: Vec<(Arc<SourceKindBase>, RefStorage)>,
    pub workspace: Option<PathBuf>,
    pub dependencies: Vec<Dependency>,
    /// How often each `config` of the dependencies is expanded, in order. BuildStream expands one in place,
    /// once for each filename that shares it.
    pub config_expansions: Vec<usize>,
    /// A hash of all the other fields.
    pub fingerprint: Key,
}

/// One configured source of an element.
pub struct ElementSource {
    pub kind: String,
    /// Where among the element's sources it is staged.
    pub directory: String,
    pub at: Provenance,
    /// The source's YAML, with includes and conditionals resolved but no variable expanded.
    pub node: Mapping,
    pub reference: RefStorage,
    /// The source's cache key, or `None` while it has no ref.
    pub key: Option<Key>,
    pub plugin: Box<dyn Source>,
}

/// One configured element, apart from its position in a graph.
pub struct Definition {
    /// The name within its project.
    pub name: Arc<str>,
    /// The name with the junctions that lead to it, such as `sdk.bst:gcc.bst`.
    pub full_name: Arc<str>,
    pub project: Arc<ProjectInfo>,
    pub traits: ElementTraits,
    pub plugin: Box<dyn Element>,
    pub sources: Vec<ElementSource>,
    /// The key of all its sources together; `None` while one has no ref.
    pub sources_key: Option<Key>,
    pub workspace: Option<PathBuf>,
    /// The warnings and other messages from configuring it, replayed on each load.
    pub messages: Vec<Message>,
    /// The hash and the text of the part of its key's JSON that follows the dependencies.
    pub(crate) key_text: Option<(Key, String)>,
    /// The start of its entry in its dependents' key text.
    pub(crate) key_entry: String,
    pub(crate) fingerprint: Key,
    pub(crate) reads: ReadSet,
    /// The paths that its plugins read while they were configured.
    pub(crate) input_paths: Arc<InputPaths>,
    node: Mapping,
    base: Arc<ElementKindBase>,
}

impl Definition {
    pub fn kind(&self) -> &str {
        &self.base.name
    }

    /// The name as one part of a path: `a/b.bst` gives `a-b`.
    pub fn normal_name(&self) -> String {
        self.name.strip_suffix(".bst").unwrap_or(&self.name).replace('/', "-")
    }

    pub fn description(&self) -> &str {
        self.node.opt_str("description").ok().flatten().unwrap_or_default()
    }

    /// The composed and expanded settings. They are computed on each call, since they are large and few
    /// elements need them after loading.
    pub fn settings(&self) -> Result<Settings> {
        self.base.settings(&self.name, &self.node)
    }

    /// `variables`, `environment`, `config`, `public` and `sandbox`: composed, with no variable expanded.
    pub fn unexpanded(&self) -> Result<Mapping> {
        self.base.unexpanded(&self.node)
    }

    /// The names in `environment-nocache`, whose values its keys leave out.
    pub fn uncached_variables(&self) -> Result<Vec<String>> {
        Ok([self.base.uncached_environment.clone(), self.node.strings("environment-nocache")?].concat())
    }

    /// All that its keys cover apart from its dependencies, read back from the very text that is hashed.
    pub fn key_inputs(&self) -> Option<Value> {
        serde_json::from_str(&format!("{{{}}}", self.key_text.as_ref()?.1)).ok()
    }

    pub(crate) fn view<'a>(&'a self, build: &'a [ElementId], runtime: &'a [ElementId]) -> ElementView<'a> {
        ElementView {
            name: &self.name,
            kind: self.kind(),
            project: &self.project,
            at: &self.node.at,
            build,
            runtime,
            sources: source_views(&self.sources),
        }
    }
}

fn source_views(sources: &[ElementSource]) -> Vec<SourceView<'_>> {
    sources
        .iter()
        .map(|source| SourceView { kind: &source.kind, at: &source.at, plugin: source.plugin.as_ref() })
        .collect()
}

/// Why an element could not be configured, and what was read until then.
pub(crate) struct DefinitionFailure {
    pub error: Error,
    pub reads: ReadSet,
    pub input_paths: InputPaths,
}

/// What configuring an element may use.
#[derive(Clone, Copy)]
pub(crate) struct ConfigureContext<'a> {
    pub files: &'a Files,
    pub python: &'a Python,
    /// The elements configured so far, for a kind that inspects its dependencies. `build` and `runtime` index
    /// them.
    pub neighbors: &'a (dyn ElementGraph + Sync),
    pub build: &'a [ElementId],
    pub runtime: &'a [ElementId],
}

impl ElementSpec {
    pub fn settings(&self) -> Result<Settings> {
        self.base.settings(&self.name, &self.node)
    }

    /// Whether its one source is a folder on this machine.
    pub fn is_local(&self) -> bool {
        self.workspace.is_some()
            || matches!(&self.sources[..], [(base, _)] if base.name == "local" && base.core)
    }

    /// Configures the element and its sources. Without `keyed`, sources are not asked for their keys, so
    /// local ones are not hashed.
    pub fn define(self, context: ConfigureContext, keyed: bool) -> Result<Definition, DefinitionFailure> {
        let reader = Reader::new(context.files, &context.python.environment);
        let kind = self.node.get("kind").map(|kind| kind.at().clone()).unwrap_or_default();
        self.configure(&reader, context, keyed).map_err(|error| {
            let mut input_paths = reader.take_input_paths();
            input_paths.extend(&reader.absent_paths());
            DefinitionFailure { error: error.pointing_at(&kind), reads: reader.reads(), input_paths }
        })
    }

    fn configure(mut self, reader: &Reader, context: ConfigureContext, keyed: bool) -> Result<Definition> {
        let collector = Arc::new(Collector::default());
        let reporter =
            Reporter::new(collector.clone()).about(Subject { name: self.full_name.clone(), key: None });
        let settings = self.settings()?;
        let expander = settings.variables.expander();
        let configs = self.dependencies.iter_mut().flat_map(|dependency| &mut dependency.configs);
        for (position, config) in configs.enumerate() {
            for _ in 0..self.config_expansions.get(position).copied().unwrap_or(1) {
                let before = std::mem::replace(config, expander.expand(config)?);
                if before.to_json() == config.to_json() {
                    break;
                }
            }
        }
        let mut sources = self.configure_sources(&expander, reader, &reporter, context.python)?;
        let source_keys = if keyed { source_keys(&mut sources, reader)? } else { None };
        let ConfigureContext { python, build, runtime, .. } = context;
        let (name, kind, project, at) = (&*self.name, &*self.base.name, &self.project, &self.node.at);
        let setup = ElementSetup {
            own: ElementView { name, kind, project, at, build, runtime, sources: source_views(&sources) },
            settings: &settings,
            dependencies: &self.dependencies,
            neighbors: context.neighbors,
            reader,
            reporter: &reporter,
            python,
        };
        let traits = self.base.plugin.traits();
        setup.check(&traits)?;
        let mut plugin = self.base.plugin.configure(&setup)?;
        plugin.configure_dependencies(&setup)?;
        plugin.preflight(&setup)?;

        let sources_key = source_keys.as_ref().map(Key::of);
        let key_text =
            source_keys.map(|sources| self.key_text(&settings, plugin.as_ref(), sources)).transpose()?;
        let mut key_entry = key::text(&json!([self.project.name, self.name]));
        key_entry.pop();
        Ok(Definition {
            name: self.name,
            full_name: self.full_name,
            project: self.project,
            traits,
            plugin,
            sources,
            sources_key,
            workspace: self.workspace,
            messages: collector.take(),
            key_text: key_text.map(|text| (Key::of_bytes(text.as_bytes()), text)),
            key_entry,
            fingerprint: self.fingerprint,
            input_paths: reader.take_input_paths().into(),
            reads: reader.reads(),
            node: self.node,
            base: self.base,
        })
    }

    fn configure_sources(
        &self,
        expander: &Expander,
        reader: &Reader,
        reporter: &Reporter,
        python: &Python,
    ) -> Result<Vec<ElementSource>> {
        if let Some(path) = &self.workspace {
            let (kind, directory, at) = (WORKSPACE.to_owned(), String::new(), self.node.at.clone());
            return Ok(vec![ElementSource {
                kind,
                directory,
                at,
                node: Mapping::default(),
                reference: RefStorage::Inline,
                key: None,
                plugin: sources::workspace(path),
            }]);
        }
        let mut sources = Vec::with_capacity(self.sources.len());
        for (node, (base, reference)) in self.node.list("sources")?.iter().zip(&self.sources) {
            let node = node.mapping("sources")?;
            let directory = node.opt_str("directory")?.unwrap_or_default();
            let mut own = node.clone();
            own.entries_mut().retain(|key, _| !matches!(key.as_ref(), "kind" | "directory" | "provenance"));
            let setup = SourceSetup {
                name: &format!("{}-{}", self.name, sources.len()),
                python,
                kind: &base.name,
                config: &expander.expand(&Mapping::layered([&base.defaults, &own])?)?,
                reference,
                provenance: node.opt_mapping("provenance")?,
                project: &self.project,
                reader,
                reporter,
            };
            let plugin = base.plugin.configure(&setup)?;
            let traits = plugin.traits();
            if sources.is_empty() && (traits.previous_to_track || traits.previous_to_fetch) {
                return Err(setup
                    .error("It works on the sources before it, so it cannot be the first")
                    .in_domain(Domain::Element));
            }
            sources.push(ElementSource {
                kind: base.name.clone(),
                directory: directory.to_owned(),
                at: node.at.clone(),
                node: node.clone(),
                reference: reference.clone(),
                key: None,
                plugin,
            });
        }
        Ok(sources)
    }

    /// The members of the key's object that sort after `dependencies`, without the braces.
    fn key_text(&self, settings: &Settings, plugin: &dyn Element, sources: Value) -> Result<String> {
        let mut fatal_warnings = self.project.fatal_warnings.0.clone();
        fatal_warnings.sort();
        let mut before = json!({
            "element-base-key": { "build-root": settings.variables.get("build-root") },
            "element-plugin-name": self.base.name,
            "element-plugin-version": self.base.plugin.traits().artifact_version,
            "fatal-warnings": fatal_warnings,
        });
        before["element-plugin-key"] = plugin.unique_key();
        let mut after = Value::from_iter([("sources", sources)]);
        let uncached = self.node.strings("environment-nocache")?;
        if plugin.runs_commands() {
            let counts = |name: &str| {
                !self.base.uncached_environment.iter().chain(&uncached).any(|other| other == name)
            };
            before["environment"] = settings
                .environment
                .iter()
                .filter(|(name, _)| counts(name))
                .map(|(name, value)| (name, value.to_json()))
                .collect();
            after["sandbox"] = settings.sandbox.to_json();
        }
        let (before, after) = (key::text(&before), key::text(&after));
        let public = key::text(&settings.public.to_json());
        Ok([&before[1..before.len() - 1], r#","public":"#, &public, ",", &after[1..after.len() - 1]].concat())
    }
}

/// Gives each source its key, and returns what they add to the element's; `None` if one has no ref.
fn source_keys(sources: &mut [ElementSource], reader: &Reader) -> Result<Option<Value>> {
    let mut entries = Vec::new();
    for source in sources {
        let unique = source.plugin.unique_key(reader).map_err(|error| error.pointing_at(&source.at))?;
        source.key = unique.as_ref().map(Key::of);
        entries.push(unique.map(|unique| {
            let mut entry = json!({ "name": source.kind });
            entry["key"] = unique;
            if !source.directory.is_empty() {
                entry["directory"] = source.directory.as_str().into();
            }
            entry
        }));
    }
    Ok(entries.into_iter().collect())
}
