//! What a finished build leaves in the cache.

use bstd_base::{Error, Result};
use bstd_graph::config::KeepBuildTrees;
use bstd_plugins::Build;
use bstd_store::{Artifact, ArtifactDependency, ArtifactLog, RefNamespace, SandboxState, Tree};

use super::{BuildJob, collect};
use crate::cache::{RemoteActions, artifact_name, fallback_builds, partial, storage_service};
use crate::exec::Runner;
use crate::exec::host_failure::CacheDeletionCheck;
use crate::jobs::sources;
use crate::request::BuildMode;
use crate::scheduler::JobContext;

impl BuildJob {
    /// Stores all that the artifact consists of.
    pub(super) fn store_contents(
        &self,
        context: &JobContext,
        build: &Build,
        files: Option<Tree>,
        failure: Option<&Error>,
    ) -> Result<Artifact> {
        let store = &context.cache.store;
        let dependencies = self.inputs.artifacts.iter().filter_map(|(_, target)| {
            let definition = target.definition.as_ref()?;
            Some(ArtifactDependency {
                project: definition.project.name.clone(),
                element: definition.name.to_string(),
                key: target.key?.to_string(),
                was_workspaced: definition.workspace.is_some(),
            })
        });
        let log_name = context.log_path().file_name().unwrap_or_default().to_string_lossy().into_owned();
        // Drop real mtimes, or equal files would not give dependents equal roots.
        let has_real_mtimes = build.options.workspaced || self.namespace == RefNamespace::Incremental;
        let files = files.map(|files| if has_real_mtimes { files.as_captured(false) } else { files });
        let mut artifact = Artifact {
            namespace: self.namespace,
            success: failure.is_none(),
            error: failure.map_or("succeeded", |error| &error.message).to_owned(),
            error_details: failure.and_then(|error| error.detail.clone()).unwrap_or_default(),
            strong_key: self.strong.to_string(),
            strict_key: self.strict.to_string(),
            weak_key: self.weak.to_string(),
            was_workspaced: build.options.workspaced,
            files: files.map(|files| store.save_tree(&files)).transpose()?,
            build_deps: dependencies.collect(),
            logs: vec![ArtifactLog { name: log_name, digest: context.store_log()? }],
            ..Artifact::default()
        };
        context.cache.record_settings(&mut artifact, build.settings, &build.public)?;
        let keep = context.invocation.config.keep_build_trees;
        if keep == KeepBuildTrees::Always
            || (keep == KeepBuildTrees::Auto && (failure.is_some() || build.options.workspaced))
        {
            self.record_build_tree(context, build, &mut artifact)?;
        }
        Ok(artifact)
    }

    /// Checks that the artifact's blobs are complete and on disk, then writes its refs.
    pub(super) fn commit(
        &self,
        context: &JobContext,
        artifact: &Artifact,
        runner: &Runner,
        deletion_check: &CacheDeletionCheck,
    ) -> Result<()> {
        let store = &context.cache.store;
        partial::download_into(context.access(), &self.partial_inputs.deferred, artifact)?;
        context.ensure_cache_space()?;
        // Sync before the checks, so that they also see a deletion which happens during this slow step.
        store.sync_blobs()?;
        store.refresh();
        // The files of a remote build may stay on its server.
        // Files that were staged and never read may be with the storage service alone.
        if runner.execution.is_none()
            && !store.has_artifact(artifact)
            && !storage_service::can_complete(context.access(), artifact)?
        {
            return Err(CacheDeletionCheck::error());
        }
        deletion_check.check()?;
        self.write_refs(context, artifact, runner)?;
        storage_service::upload_artifact(context.access(), artifact)
    }

    fn write_refs(&self, context: &JobContext, artifact: &Artifact, runner: &Runner) -> Result<()> {
        let store = &context.cache.store;
        if self.mode == BuildMode::Clean && self.cached(store)?.is_some() {
            return Ok(());
        }
        if self.namespace == RefNamespace::Clean {
            let name = artifact_name(&self.definition, self.strong);
            RemoteActions::replace(store, &name, runner.execution.and_then(|it| it.record(artifact)))?;
            if runner.used_fallback() {
                fallback_builds::add(store, &name, artifact)?;
            }
        }
        for key in [self.strong, self.weak] {
            store.put_artifact(&artifact_name(&self.definition, key), artifact)?;
        }
        if self.definition.workspace.is_some() {
            self.project_element().set_last_build(
                store,
                self.namespace,
                Some(self.strong),
                context.invocation.umask,
            )?;
        }
        Ok(())
    }

    fn record_build_tree(&self, context: &JobContext, build: &Build, artifact: &mut Artifact) -> Result<()> {
        let (store, sandbox) = (&context.cache.store, &build.sandbox);
        let build_tree = collect(build, build.settings.variable("build-root")).ok();
        artifact.buildtree = build_tree.map(|tree| store.save_tree(&tree)).transpose()?;
        artifact.buildroot = Some(store.save_tree(&sandbox.root)?);
        artifact.sources = Some(store.save_tree(&sources::staged(store, &self.definition)?)?);
        let mut environment = sandbox.environment.clone().unwrap_or_default();
        environment.sort();
        artifact.sandbox = Some(SandboxState {
            environment,
            working_directory: sandbox.working_directory.clone().unwrap_or_else(|| "/".to_owned()),
            subsandboxes: sandbox.subsandboxes.clone(),
            marked_directories: sandbox.marked.clone(),
        });
        Ok(())
    }
}
