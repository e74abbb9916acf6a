//! What the cache holds for a graph's elements, and what one request needs of them.

use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Level, Reason, Result, Subject};
use bstd_graph::{Definition, ElementId, Graph, Scope};
use bstd_plugins::elements::JUNCTION;
use bstd_store::{Artifact, ArtifactName, CachedRefReader, RefNamespace};

use super::Request;
use super::target::Target;
use crate::cache::{artifact_name, storage_service};

/// Which dependencies of its targets a command covers; `None` for the targets alone.
pub type Selection = Option<Scope>;

/// An element's state, as `show` prints it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    NoReference,
    Junction,
    Waiting,
    Failed,
    Cached,
    FetchNeeded,
    Buildable,
}

/// How an element is to be built.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum BuildMode {
    #[default]
    Normal,
    /// Build although it is cached, with the configure commands that its workspace would skip.
    Reconfigure,
    /// Build although it is cached, using nothing of any earlier build. A cached artifact is not replaced.
    Clean,
}

/// What the cache has for an element.
#[derive(Clone, Default)]
enum CacheLookup {
    #[default]
    NotQueried,
    Missing,
    Found(Arc<Artifact>),
}

#[derive(Clone, Default)]
struct ElementStatus {
    lookup: CacheLookup,
    /// The strong key: that of the artifact that is, or would be, used.
    key: Option<Key>,
    mode: BuildMode,
    /// The request needs its artifact.
    is_required: bool,
    /// It and all that it needs at run time were built when the cache was queried.
    is_stageable: bool,
}

/// A graph, with each element's key and artifact as one request sees them.
pub struct Pipeline<'a> {
    pub request: &'a Request,
    pub graph: Arc<Graph>,
    pub targets: Vec<ElementId>,
    pub strict: bool,
    /// Whether builds keep state, and incremental artifacts count as cached.
    pub(crate) incremental: bool,
    statuses: Vec<ElementStatus>,
    /// The cache's refs as of the last query.
    refs: CachedRefReader<'a>,
}

impl<'a> Pipeline<'a> {
    pub fn new(request: &'a Request, graph: Arc<Graph>) -> Result<Self> {
        let strict = request.is_strict(&graph)?;
        let status =
            |id| ElementStatus { key: graph[id].keys.strict.filter(|_| strict), ..ElementStatus::default() };
        Ok(Self {
            request,
            refs: request.store().cached_refs(),
            statuses: graph.ids().map(status).collect(),
            targets: graph.targets.clone(),
            strict,
            incremental: request.invocation.incremental,
            graph,
        })
    }

    /// The selected elements, in staging order.
    pub fn select(&self, selection: Selection) -> Vec<ElementId> {
        self.graph.without_excepted(
            selection.map_or_else(|| self.targets.clone(), |scope| self.graph.walk(&self.targets, scope)),
        )
    }

    /// Selects elements, and finds out their keys and states.
    pub fn select_and_query(&mut self, selection: Selection) -> Result<Vec<ElementId>> {
        let selected = self.select(selection);
        self.query(&selected)?;
        self.require(&selected, selection.is_some());
        Ok(selected)
    }

    pub fn key(&self, id: ElementId) -> Option<Key> {
        self.statuses[id.index()].key
    }

    /// The weak key, where it may name an artifact. In strict mode it does not while the strict key is
    /// unknown, since it would name a build against other dependencies.
    fn weak_key(&self, id: ElementId) -> Option<Key> {
        let keys = self.graph[id].keys;
        keys.weak.filter(|_| !self.strict || keys.strict.is_some())
    }

    pub fn artifact(&self, id: ElementId) -> Option<&Arc<Artifact>> {
        match &self.statuses[id.index()].lookup {
            CacheLookup::Found(artifact) => Some(artifact),
            CacheLookup::NotQueried | CacheLookup::Missing => None,
        }
    }

    pub(crate) fn subject(&self, id: ElementId) -> Subject {
        Subject { name: self.graph[id].definition.full_name.clone(), key: self.key(id) }
    }

    pub(crate) fn target(&self, id: ElementId) -> Target {
        Target::of_element(
            self.graph[id].definition.clone(),
            self.key(id),
            self.weak_key(id),
            self.artifact(id).cloned(),
        )
    }

    pub(crate) fn is_built(&self, id: ElementId) -> bool {
        self.artifact(id).is_some_and(|artifact| artifact.success)
    }

    fn is_stageable(&self, id: ElementId) -> bool {
        self.statuses[id.index()].is_stageable
    }

    fn is_queried(&self, id: ElementId) -> bool {
        !matches!(self.statuses[id.index()].lookup, CacheLookup::NotQueried)
    }

    pub(crate) fn needs_build(&self, id: ElementId) -> bool {
        self.statuses[id.index()].is_required && self.is_queried(id) && !self.is_built(id)
    }

    /// Looks up the artifacts of `roots` and all their dependencies.
    pub(crate) fn query(&mut self, roots: &[ElementId]) -> Result<()> {
        self.refs = self.request.store().cached_refs();
        self.request.reporter.quiet_activity("Query cache", || {
            for id in self.graph.walk(roots, Scope::All) {
                let (definition, keys) = (&self.graph[id].definition, self.graph[id].keys);
                let Some(weak) = keys.weak else { continue };
                let lookup = |key| self.find(&artifact_name(definition, key));
                let artifact = match keys.strict.map(lookup).transpose()?.flatten() {
                    None if !self.strict => lookup(weak)?,
                    found => found,
                };

                self.set_artifact(id, artifact);
                self.update_stageable(id);
            }
            Ok(())
        })
    }

    fn find(&self, name: &ArtifactName) -> Result<Option<Arc<Artifact>>> {
        Ok(match self.refs.artifact(name)? {
            None if self.incremental => {
                self.request.store().artifact_in(RefNamespace::Incremental, name)?.map(Arc::new)
            }
            found => found,
        }
        .or_else(|| self.request.partial_artifacts.lock().get(name).cloned()))
    }

    /// Whether some source has to be downloaded before the element can be built.
    pub(crate) fn needs_download(&self, element: &Definition) -> Result<bool> {
        for source in &element.sources {
            if !source.plugin.was_cached(&self.request.source_job())? {
                let combined = element.sources_key.map(|key| self.refs.element_sources(key)).transpose()?;
                return Ok(combined.flatten().is_none());
            }
        }
        Ok(false)
    }

    pub(crate) fn mode(&self, id: ElementId) -> BuildMode {
        self.statuses[id.index()].mode
    }

    /// Makes the elements count as not cached, so that they are built in `mode`.
    pub(crate) fn force(&mut self, ids: &[ElementId], mode: BuildMode) {
        for &id in ids {
            self.set_artifact(id, None);
            self.statuses[id.index()].mode = mode;
        }
        self.graph.ids().for_each(|id| self.update_stageable(id));
    }

    /// In non-strict mode, computes the strong key of an unbuilt element from its dependencies' keys.
    pub(crate) fn assign_key(&mut self, id: ElementId) {
        if !self.strict && self.artifact(id).is_none() {
            self.statuses[id.index()].key = self.graph.strong_key(id, |dependency| self.key(dependency));
        }
    }

    pub(crate) fn set_artifact(&mut self, id: ElementId, artifact: Option<Arc<Artifact>>) {
        let status = &mut self.statuses[id.index()];
        if !self.strict {
            status.key = artifact.as_ref().and_then(|artifact| artifact.strong_key.parse().ok());
        }
        status.lookup = artifact.map_or(CacheLookup::Missing, CacheLookup::Found);
    }

    fn update_stageable(&mut self, id: ElementId) {
        self.statuses[id.index()].is_stageable = self.is_built(id)
            && self.key(id).is_some()
            && self.graph[id].runtime.iter().all(|it| self.is_stageable(*it));
    }

    /// Forgets a cached failure, so that the element is built again. Without `all`, only if it is an
    /// incremental artifact or was built against other dependencies.
    pub(crate) fn discard_failure(&mut self, id: ElementId, all: bool) {
        let Some(failure) = self.artifact(id).filter(|artifact| !artifact.success) else { return };
        let Some(why) = self.reason_to_retry(id, failure, all) else { return };
        let detail = format!("{} is built again because {why}", failure.strong_key);
        self.request.reporter.about(self.subject(id)).say(
            Level::Info,
            "Discarded failed build",
            Some(&detail),
        );
        self.set_artifact(id, None);
    }

    /// Why [`Self::discard_failure`] would discard `failure`, if it would.
    pub(crate) fn reason_to_retry(
        &self,
        id: ElementId,
        failure: &Artifact,
        all: bool,
    ) -> Option<&'static str> {
        match failure.namespace {
            _ if all => Some("failed builds are to be retried"),
            RefNamespace::Incremental => Some("it depended on state"),
            _ if !self.strict && failure.strong_key.parse().ok() != self.graph[id].keys.strict => {
                Some("its dependencies may have changed")
            }
            _ => None,
        }
    }

    /// Marks `roots` as needed, and with them whatever it takes to build those that are not built.
    pub(crate) fn require(&mut self, roots: &[ElementId], with_runtime: bool) {
        let mut staged = vec![false; self.graph.len()];
        for id in roots {
            self.statuses[id.index()].is_required = true;
            staged[id.index()] = with_runtime;
        }
        for id in self.graph.ids().rev() {
            self.statuses[id.index()].is_required |= staged[id.index()];
            let element = &self.graph[id];
            let runtime = if staged[id.index()] { &element.runtime[..] } else { &[] };
            let build = if self.needs_build(id) { &element.build[..] } else { &[] };
            runtime.iter().chain(build).for_each(|dependency| staged[dependency.index()] = true);
        }
        for id in self.graph.ids() {
            if self.needs_build(id) {
                self.assign_key(id);
            }
        }
    }

    pub fn state(&self, id: ElementId) -> Result<State> {
        let element = &self.graph[id];
        let stored = match (self.artifact(id), self.key(id).or(self.weak_key(id))) {
            (None, Some(key)) if self.request.config().storage_service.is_some() => {
                storage_service::find(self.request.access(), &artifact_name(&element.definition, key))?
            }
            _ => None,
        };
        Ok(match self.artifact(id).map(Arc::as_ref).or(stored.as_ref()) {
            _ if element.definition.sources_key.is_none() => State::NoReference,
            _ if element.definition.kind() == JUNCTION => State::Junction,
            _ if !self.is_queried(id) => State::Waiting,
            Some(artifact) if artifact.success => State::Cached,
            Some(_) => State::Failed,
            None if self.needs_download(&element.definition)? => State::FetchNeeded,
            None if self.needs_build(id) && element.build.iter().all(|it| self.is_stageable(*it)) => {
                State::Buildable
            }
            None => State::Waiting,
        })
    }

    /// Fails if a source has no ref, or a workspace's folder is gone.
    pub(crate) fn check_resolved(&self, ids: &[ElementId]) -> Result<()> {
        let unresolved =
            ids.iter().map(|id| &self.graph[*id].definition).filter(|it| it.sources_key.is_none());
        let (lost, untracked): (Vec<_>, Vec<_>) =
            unresolved.partition(|definition| definition.workspace.is_some());
        let inconsistent = |reason, lines: Vec<String>, hint| {
            Err(Error::new(Domain::Pipeline, "Inconsistent pipeline")
                .reason(reason)
                .detail(lines.join("\n"))
                .hint(hint))
        };
        if !untracked.is_empty() {
            let lines = untracked.iter().flat_map(|definition| {
                let sources = definition.sources.iter().filter(|source| source.key.is_none());
                sources.map(|source| {
                    format!(
                        "{}: {} source at {} is missing ref",
                        definition.full_name, source.kind, source.at
                    )
                })
            });
            return inconsistent(
                Reason::InconsistentPipeline,
                lines.collect(),
                "Track them first, with 'source track'.",
            );
        }
        if !lost.is_empty() {
            let lines = lost
                .iter()
                .map(|definition| format!("{}: the folder of its workspace is gone", definition.full_name));
            return inconsistent(
                Reason::InconsistentPipelineWorkspaced,
                lines.collect(),
                "Close them, with 'workspace close'.",
            );
        }
        Ok(())
    }
}
