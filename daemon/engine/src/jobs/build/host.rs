//! What an element's staging and commands see of the graph and the cache.

use std::cell::OnceCell;
use std::sync::Arc;

use bstd_base::{Domain, Error, Result, Subject};
use bstd_executor::Action;
use bstd_graph::{ElementId, Graph, Scope};
use bstd_plugins::{BuildHost, Contents, ElementGraph, Python, Settings, SourceJob};
use bstd_store::{Digest, RefNamespace, Tree};
use rustc_hash::FxHashMap;

use super::workspace_tree;
use crate::cache::Cache;
use crate::cache::partial::PartialArtifact;
use crate::exec::{LocalSandbox, Runner};
use crate::jobs::sources::{self, Upstreams};
use crate::request::{BuildMode, Pipeline, Target};
use crate::scheduler::JobContext;

/// The artifacts that a sandbox may stage.
#[derive(Clone, Default)]
pub(crate) struct BuildInputs {
    /// The element whose sandbox it is, if it is an element's.
    pub owner: Option<(Arc<Graph>, ElementId)>,
    /// The artifacts, in staging order.
    pub artifacts: Vec<(ElementId, Target)>,
}

impl BuildInputs {
    pub fn of_build(pipeline: &Pipeline, id: ElementId) -> Self {
        let scope = pipeline.graph.walk(&[id], Scope::Build);
        Self {
            owner: Some((pipeline.graph.clone(), id)),
            artifacts: scope.into_iter().map(|id| (id, pipeline.target(id))).collect(),
        }
    }

    pub fn of_list(targets: Vec<Target>) -> Self {
        Self { owner: None, artifacts: (0..).map(ElementId).zip(targets).collect() }
    }

    /// The namespace for something built on these: incremental if any of them is an incremental artifact.
    pub fn namespace(&self) -> RefNamespace {
        let mut namespaces =
            self.artifacts.iter().filter_map(|(_, target)| Some(target.artifact.as_ref()?.namespace));
        namespaces.find(|namespace| *namespace != RefNamespace::Clean).unwrap_or_default()
    }

    pub fn ids(&self) -> Vec<ElementId> {
        self.artifacts.iter().map(|(id, _)| *id).collect()
    }
}

/// Those of a build's dependencies that were pulled without their files.
#[derive(Default)]
pub(crate) struct PartialInputs {
    /// Those to complete before the build starts.
    pub needed: Vec<Arc<PartialArtifact>>,
    /// Those whose files are downloaded only if something needs them.
    pub deferred: Vec<Arc<PartialArtifact>>,
}

/// The engine's `BuildHost`: gives an element's kind its dependencies and sources, and runs its commands.
pub(crate) struct SandboxHost<'a> {
    owner: Option<(&'a Graph, ElementId)>,
    artifacts: FxHashMap<ElementId, (&'a Target, OnceCell<Arc<Contents>>)>,
    cache: &'a Cache,
    python: &'a Python,
    inputs: &'a BuildInputs,
    pub runner: Runner<'a>,
    pub mode: BuildMode,
    pub job: Option<&'a JobContext>,
}

impl<'a> SandboxHost<'a> {
    pub fn new(
        inputs: &'a BuildInputs,
        sandbox: LocalSandbox<'a>,
        python: &'a Python,
        has_log: bool,
    ) -> Self {
        let artifacts =
            inputs.artifacts.iter().map(|(id, target)| (*id, (target, OnceCell::new()))).collect();
        Self {
            owner: inputs.owner.as_ref().map(|(graph, id)| (graph.as_ref(), *id)),
            artifacts,
            cache: sandbox.access.cache,
            python,
            inputs,
            runner: Runner {
                sandbox,
                has_log,
                namespace: inputs.namespace(),
                bypass_cache: false,
                action_cache: None,
                traces: None,
                state: None,
                socket_options: Default::default(),
                lazy_files: false,
                execution: None,
                was_used: Default::default(),
            },
            mode: BuildMode::Normal,
            job: None,
        }
    }

    fn dependency(&self, id: ElementId) -> Result<&(&'a Target, OnceCell<Arc<Contents>>)> {
        self.artifacts.get(&id).ok_or_else(|| {
            Error::new(Domain::Element, format!("{} is no build dependency", self.subject(id).name))
        })
    }
}

impl BuildHost for SandboxHost<'_> {
    fn build_dependencies(&self) -> &[ElementId] {
        self.owner.map_or(&[], |(graph, id)| &graph[id].build)
    }

    fn with_runtime_dependencies(&self, roots: &[ElementId]) -> Vec<ElementId> {
        self.owner.map_or_else(|| roots.to_vec(), |(graph, _)| graph.walk(roots, Scope::Run))
    }

    fn subject(&self, id: ElementId) -> Subject {
        let non_member = || Subject {
            name: self.owner.map(|(graph, _)| graph[id].definition.full_name.clone()).unwrap_or_default(),
            key: None,
        };
        self.artifacts.get(&id).map_or_else(non_member, |(target, _)| target.subject())
    }

    fn settings(&self, id: ElementId) -> Result<Arc<Settings>> {
        self.dependency(id)?.0.settings(self.cache).map(Arc::new)
    }

    fn contents(&self, id: ElementId) -> Result<Arc<Contents>> {
        let (target, contents) = self.dependency(id)?;
        if let Some(known) = contents.get() {
            return Ok(known.clone());
        }
        self.python.cancel.check()?;
        let artifact = target.cached()?;
        artifact.files.inspect(|files| self.cache.store.touch_tree(files));
        let loaded = Arc::new(self.cache.contents(artifact)?);
        Ok(contents.get_or_init(|| loaded).clone())
    }

    fn sources(&self, of: Option<ElementId>) -> Result<Tree> {
        let Some((graph, own)) = self.owner else { return Ok(Tree::default()) };
        match of {
            Some(dependency) => {
                let job = SourceJob::new(self.python, self.runner.sandbox.access.reporter);
                let upstreams = self
                    .job
                    .map_or_else(|| Upstreams::native(&job), |context| Upstreams::of_job(context, &job));
                sources::combined(&upstreams, &graph[dependency].definition.sources)
            }
            None => {
                let sources = sources::staged(&self.cache.store, &graph[own].definition)?;
                workspace_tree::build_tree(self.inputs, &self.runner, self.mode, sources)
            }
        }
    }

    fn owner(&self) -> Option<(&dyn ElementGraph, ElementId)> {
        self.owner.map(|(graph, id)| (graph as &dyn ElementGraph, id))
    }

    fn python(&self) -> &Python {
        self.python
    }

    fn keep(&self, tree: &Tree) -> Result<Digest> {
        if self.runner.sandbox.fetcher().is_some() {
            self.fetch(&Vec::from_iter(tree.file_digests()))?;
        }
        let root = self.cache.store.save_tree(tree)?;
        if let Some(execution) = self.runner.execution {
            execution.add_subsandbox(root);
        }
        Ok(root)
    }

    fn run(&self, action: &Action) -> Result<(i32, Tree)> {
        self.runner.run(action)
    }

    fn integrate(&self, action: &Action, own_folder: Option<&str>) -> Result<(i32, Tree)> {
        self.runner.integrate(action, own_folder)
    }

    fn fetch(&self, blobs: &[Digest]) -> Result<()> {
        let fetched = self.runner.sandbox.fetcher().map_or(Ok(()), |fetch| fetch(blobs));
        self.python.cancel.check().and(fetched.map_err(Error::from))
    }
}
