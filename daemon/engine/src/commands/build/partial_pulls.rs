//! Which artifacts a build pulls without their files.
//!
//! A trace is checked against directories alone. So an element that has traces *defers* the files of its
//! dependencies: they are pulled as `PartialArtifact`s, unless the goal or another build has asked for them
//! whole. That is only a guess, and each job downloads what it turns out to need.
//!
//! A stack defers if one of the elements in it may. If the stack itself is wanted whole, its job then completes
//! all in it, apart from the dependencies of builds that did without their files.

use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::config::KeepBuildTrees;
use bstd_graph::{ElementId, Scope};
use bstd_store::ArtifactName;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::cache::partial::PartialArtifact;
use crate::cache::storage_service::Download;
use crate::exec::cluster;
use crate::jobs::build::PartialInputs;
use crate::jobs::traces;
use crate::request::{BuildMode, CacheKind, Direction, Pipeline};

const STACK: &str = "stack";

#[derive(Default)]
pub(super) struct PartialPulls {
    /// Whether any build of this request may defer.
    is_enabled: bool,
    wanted_whole: FxHashSet<ElementId>,
    deferring: FxHashSet<ElementId>,
    /// The dependencies of the deferring elements that run commands.
    deferred: FxHashSet<ElementId>,
    artifacts: FxHashMap<ElementId, Arc<PartialArtifact>>,
}

impl PartialPulls {
    /// `has_pulls` is whether the request has a server to pull from.
    pub fn new(pipeline: &Pipeline, has_pulls: bool) -> Self {
        let (request, config) = (pipeline.request, pipeline.request.config());
        let services = cluster::services(&request.invocation, &pipeline.graph.projects[0].name);
        // A storage service has its own way to the same end. The others need all files anyway.
        let is_enabled = has_pulls
            && config.storage_service.is_none()
            && !config.pull_build_trees
            && config.keep_build_trees != KeepBuildTrees::Always
            && !pipeline.incremental
            && services.is_ok_and(|it| it.is_none_or(|services| services.execution.is_none()));
        Self { is_enabled, ..Self::default() }
    }

    pub fn want_whole(&mut self, id: ElementId) {
        self.wanted_whole.insert(id);
    }

    /// How much of the element's artifact to pull.
    pub fn download(&self, pipeline: &Pipeline, id: ElementId) -> Download {
        if self.wanted_whole.contains(&id) || pipeline.artifact(id).is_some() {
            Download::Directories
        } else {
            Download::Partial
        }
    }

    /// Decides whether an element that has to be built defers the files of its dependencies.
    pub fn decide(&mut self, pipeline: &Pipeline, id: ElementId) -> bool {
        let defers = self.is_enabled && self.may_defer(pipeline, id);
        if defers {
            self.deferring.insert(id);
            if pipeline.graph[id].definition.plugin.runs_commands() {
                self.deferred.extend(pipeline.graph.walk(&[id], Scope::Build));
            }
        }
        defers
    }

    fn may_defer(&self, pipeline: &Pipeline, id: ElementId) -> bool {
        let Pipeline { request, graph, .. } = pipeline;
        let (definition, is_lazy) = (&graph[id].definition, request.settings.lazy_files);
        if pipeline.mode(id) != BuildMode::Normal
            || pipeline.artifact(id).is_some()
            || traces::stages_a_workspace(graph, id)
        {
            return false;
        }
        if definition.plugin.runs_commands() {
            return is_lazy || traces::exist(request, graph, id);
        }
        let has_deferring_member = || {
            let mut members = graph.walk(&[id], Scope::Build);
            members.retain(|id| !pipeline.is_built(*id) && graph[*id].definition.plugin.runs_commands());
            if is_lazy { !members.is_empty() } else { traces::exist_for_any(request, graph, &members) }
        };
        !self.wanted_whole.contains(&id) || (definition.kind() == STACK && has_deferring_member())
    }

    /// Notes the artifact that a pull has brought, if that left it without a ref.
    pub fn pulled(&mut self, pipeline: &Pipeline, id: ElementId) -> Result<()> {
        let Pipeline { request, graph, .. } = pipeline;
        let Some(artifact) = pipeline.artifact(id).filter(|_| !self.deferring.is_empty()) else {
            return Ok(());
        };
        let definition = &graph[id].definition;
        let name = ArtifactName::new(&definition.project.name, &definition.name, &artifact.strong_key);
        if !matches!(request.store().artifact(&name), Ok(Some(_))) {
            let remotes =
                request.remotes(CacheKind::Artifacts, Direction::Pull, name.project(), Some(graph))?;
            let partial =
                PartialArtifact { name, artifact: artifact.clone(), stores: remotes.stores.clone() };
            self.artifacts.insert(id, Arc::new(partial));
        }
        Ok(())
    }

    pub fn artifact(&self, id: ElementId) -> Option<Arc<PartialArtifact>> {
        self.artifacts.get(&id).cloned()
    }

    /// The partial artifacts that the element's build stages.
    pub fn inputs(&self, pipeline: &Pipeline, id: ElementId) -> PartialInputs {
        let mut inputs = PartialInputs::default();
        if self.artifacts.is_empty() {
            return inputs;
        }
        let is_whole_stack = pipeline.graph[id].definition.kind() == STACK && self.wanted_whole.contains(&id);
        for dependency in pipeline.graph.walk(&[id], Scope::Build) {
            let is_deferred =
                self.deferring.contains(&id) && (!is_whole_stack || self.deferred.contains(&dependency));
            if is_deferred { &mut inputs.deferred } else { &mut inputs.needed }
                .extend(self.artifact(dependency));
        }
        inputs
    }
}
