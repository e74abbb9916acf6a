//! Running a build's commands on a Remote Execution cluster.

use std::cell::RefCell;
use std::io::Read;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_executor::Action;
use bstd_graph::config::{ExecutionSpec, RemoteSpec};
use bstd_remote::{Cluster, RemoteError};
use bstd_store::{Artifact, Digest, StoreError, Tree};

use super::local_sandbox::sandbox_error;
use crate::cache::unreachable::UnreachableServers;
use crate::cache::{CacheAccess, RemoteActions, RemoteCall, remote_error, storage_service};
use crate::event::Invocation;

/// The `remote-execution` in force when `project` is the top-level project, with its storage filled in.
pub(crate) fn services(invocation: &Invocation, project: &str) -> Result<Option<ExecutionSpec>> {
    let config = &invocation.config;
    let spec = match config.for_project(project).opt_mapping("remote-execution")? {
        Some(node) => {
            Some(ExecutionSpec::parse(node, config.storage_service.is_some(), &invocation.environment)?)
        }
        None => config.execution.clone(),
    };
    Ok(spec.map(|spec| ExecutionSpec { storage: spec.storage.or(config.storage_service.clone()), ..spec }))
}

/// Runs one build's commands on a cluster, and records which actions it ran.
pub(crate) struct ClusterExecution<'a> {
    access: CacheAccess<'a>,
    unreachable: &'a UnreachableServers,
    cluster: Cluster,
    instance_name: Option<String>,
    /// Every command runs, even one whose result the cluster has.
    bypass_cache: bool,
    /// Trees that commands know by digest, and that the cluster must therefore have.
    subsandboxes: RefCell<Vec<Digest>>,
    executed: RefCell<Vec<Digest>>,
}

impl<'a> ClusterExecution<'a> {
    /// `None` without an execution service. An action cache alone serves only the socket in the sandbox.
    pub fn new(
        access: CacheAccess<'a>,
        unreachable: &'a UnreachableServers,
        spec: &ExecutionSpec,
        bypass_cache: bool,
    ) -> Option<Self> {
        let server = |spec: &RemoteSpec| access.cache.servers.get(&spec.endpoint);
        let execution = spec.execution.as_ref()?;
        let cluster = Cluster {
            execution: server(execution),
            storage: server(spec.storage.as_ref()?),
            action_cache: spec.action_cache.as_ref().map(server),
        };
        Some(Self {
            access,
            unreachable,
            cluster,
            instance_name: execution.endpoint.instance_name.clone(),
            bypass_cache,
            subsandboxes: RefCell::default(),
            executed: RefCell::default(),
        })
    }

    /// What the cluster ran for the artifact. `None` if it ran nothing.
    pub fn record(&self, artifact: &Artifact) -> Option<RemoteActions> {
        let (server, actions) = (self.cluster.execution.url().to_owned(), self.executed.borrow().clone());
        (!actions.is_empty())
            .then(|| RemoteActions::new(server, self.instance_name.clone(), actions, artifact))
    }

    pub fn add_subsandbox(&self, root: Digest) {
        self.subsandboxes.borrow_mut().push(root);
    }

    /// Returns the exit code, and the root that the command left.
    pub fn run(&self, action: &Action) -> Result<(i32, Tree)> {
        let CacheAccess { cache, reporter, .. } = self.access;
        let digest = action.save(&cache.store).map_err(sandbox_error)?;
        let call = RemoteCall::new(self.access);
        let detail = format!("Action {digest} at {}", self.cluster.execution.url());
        let action_cache =
            self.cluster.action_cache.as_ref().filter(|it| !self.unreachable.contains(it.url()));
        let cluster = Cluster { action_cache: action_cache.cloned(), ..self.cluster.without_action_cache() };
        let result = reporter.activity("Waiting for the remote build to complete", Some(&detail), || {
            let run = || cluster.run(&call, digest, &self.subsandboxes.borrow(), self.bypass_cache);
            let result = storage_service::upload_or_fetch_first(self.access, action.root.digest(), run)?;
            result.map_err(|cause| self.error(cause))
        })?;
        self.executed.borrow_mut().push(digest);
        match (action_cache, &result.action_cache_error) {
            (Some(server), Some(cause)) => {
                reporter.warn(&format!("Could not ask the action cache {}: {cause}", server.url()));
                self.unreachable.record_failure(self.access, server.url(), cause);
            }
            (Some(server), None) => self.unreachable.record_answer(server.url()),
            (None, _) => {}
        }
        if result.was_cached {
            reporter.info("Action result found in action cache");
        }
        result.printed.iter().try_for_each(|blob| self.log_output(blob))?;

        let load = |(path, root): &(String, Digest)| Ok((path.clone(), cache.store.load_tree(root)?));
        let outputs: Vec<(String, Tree)> = result.directories.iter().map(load).collect::<Result<_>>()?;
        let output = |path: &str| outputs.iter().find(|(name, _)| name == path).map(|(_, tree)| tree.clone());
        Ok((result.exit_code, action.root_after(output).map_err(sandbox_error)?))
    }

    fn log_output(&self, blob: &Digest) -> Result<()> {
        let mut file = self.access.cache.store.open_blob(blob)?;
        let mut buffer = vec![0; 64 << 10];
        while let count @ 1.. = file.read(&mut buffer).map_err(StoreError::Stream)? {
            self.access.reporter.sink().output(&buffer[..count]);
        }
        Ok(())
    }

    /// Converts a cluster's error. It is never the element's fault, so it is not cached as a failed build.
    fn error(&self, cause: RemoteError) -> Error {
        match cause {
            RemoteError::Cancelled | RemoteError::Store(_) => remote_error(cause),
            _ => {
                let url = self.cluster.execution.url();
                Error::new(Domain::Sandbox, format!("Remote execution at {url} failed: {cause}"))
                    .reason(Reason::RemoteExecutionFailed)
            }
        }
    }
}
