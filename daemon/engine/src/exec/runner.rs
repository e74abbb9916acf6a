//! Answering the actions of one sandbox: from the action cache, or by running them.

use std::cell::Cell;
use std::time::Instant;

use bstd_base::{Key, Result};
use bstd_executor::{Action, Backend, Mount};
use bstd_nested::SocketOptions;
use bstd_plugins::CommandRole;
use bstd_store::{Entry, RefNamespace, Tree};

use super::action_cache::{self, ActionCache, IntegrationCache};
use super::cluster::ClusterExecution;
use super::host_failure::CacheDeletionCheck;
use super::incremental::IncrementalState;
use super::local_sandbox::{Completed, LocalSandbox, Observe};
use super::trace_cache::TraceCache;
use crate::cache::partial;

/// The back end's name in the keys of results from a cluster.
const CLUSTER_BACKEND: &str = "cluster-1";

/// Runs the actions of one sandbox, through the action cache where it may.
pub(crate) struct Runner<'a> {
    pub sandbox: LocalSandbox<'a>,
    /// Whether there is a job log. Without one, a failed command's output goes into a message.
    pub has_log: bool,
    /// The namespace of the resulting artifact. Only clean results enter the action cache.
    pub namespace: RefNamespace,
    /// Whether to run integration commands even if their result is cached.
    pub bypass_cache: bool,
    pub action_cache: Option<&'a ActionCache>,
    pub traces: Option<&'a TraceCache>,
    pub state: Option<&'a IncrementalState>,
    /// The settings for the Remote Execution API socket, if the element asks for one.
    pub socket_options: SocketOptions,
    /// Whether a command downloads the files of partial artifacts as it reads them, and not all beforehand.
    pub lazy_files: bool,
    /// The cluster that runs the commands instead of the local sandbox.
    pub execution: Option<&'a ClusterExecution<'a>>,

    /// Whether any action has been asked for.
    pub was_used: Cell<bool>,
}

impl Runner<'_> {
    /// Returns the exit code, and the root that the command left.
    pub fn run(&self, action: &Action) -> Result<(i32, Tree)> {
        self.was_used.set(true);
        let store = &self.sandbox.access.cache.store;
        let execute = |action: &Action, mounts| {
            self.execute(action, mounts, Observe::default()).map(|it| (it.exit_code, it.root))
        };
        let action_cache = match (self.state, self.action_cache) {
            (Some(state), _) => return state.run_with(store, action, execute),
            (None, None) => return execute(action, Vec::new()),
            (None, Some(action_cache)) => action_cache,
        };
        let (key, role) = (self.key(action), CommandRole::Build);
        let traces = self.traces_for(action, role);
        if let Some(traces) = traces
            && let Some((command, root)) = traces.find(store, action, &traces.key(action)?, role, None)
        {
            store.save_tree(&root)?;
            action_cache.add_replayed(store, key, &root, command);
            return Ok((0, root));
        }
        if let Some(root) = action_cache.find(store, key, &action.root) {
            traces.inspect(|traces| traces.add_untraced(role));
            return Ok((0, root));
        }
        let (start, observe) =
            (Instant::now(), Observe { watched_folder: None, is_traced: traces.is_some() });
        let Completed { exit_code, root, trace, .. } = self.execute(action, Vec::new(), observe)?;
        let duration = start.elapsed();
        if let Some(traces) = traces {
            traces.add(store, action, role, (trace, &root, duration))?;
        }
        if exit_code == 0 {
            action_cache.add_result(key, &root, duration);
        }
        Ok((exit_code, root))
    }

    /// Like [`Self::run`], for integration commands. If they do not read `own_folder`, the result is cached
    /// without its contents, so elements whose roots differ only there share it.
    pub fn integrate(&self, action: &Action, own_folder: Option<&str>) -> Result<(i32, Tree)> {
        self.was_used.set(true);
        let (cache, store) = (self.sandbox.access.cache, &self.sandbox.access.cache.store);
        let with_own_folder = |mut root: Tree, contents: Tree| -> Result<Tree> {
            own_folder.map_or(Ok(()), |folder| root.insert(folder, Entry::Directory(contents)))?;
            Ok(root)
        };
        let exact = self.key(action);
        let shared_root = with_own_folder(action.root.clone(), Tree::default())?;
        let shared = action_cache::shared_key(
            self.key(&Action { root: shared_root.clone(), ..action.clone() }),
            own_folder,
        );

        let caches_result = self.namespace == RefNamespace::Clean && !self.bypass_cache;
        let _lock = caches_result
            .then(|| cache.running_integrations.lock(shared, self.sandbox.access.cancel))
            .transpose()?;
        let role = CommandRole::Integration;
        let traces = self.traces_for(action, role);
        if let Some(traces) = traces
            && let Some((_, root)) = traces.find(
                store,
                action,
                &traces.key(action)?,
                role,
                IntegrationCache::find_traced(store, shared),
            )
        {
            return Ok((0, root));
        }
        let find = |key, input| IntegrationCache::find(store, key, input).filter(|_| !self.bypass_cache);
        let own_contents = action.root.directory(own_folder.unwrap_or("/"))?;
        let found = find(shared, &shared_root).map(|root| with_own_folder(root, own_contents)).transpose()?;
        if let Some(root) = found.or_else(|| find(exact, &action.root)) {
            traces.inspect(|traces| traces.add_untraced(role));
            return Ok((0, root));
        }
        let (start, observe) =
            (Instant::now(), Observe { watched_folder: own_folder, is_traced: traces.is_some() });
        let Completed { exit_code, root, is_folder_unseen, trace } =
            self.execute(action, Vec::new(), observe)?;
        if let Some(traces) = traces
            && let Some(command) = traces.add(store, action, role, (trace, &root, start.elapsed()))?
            && caches_result
        {
            IntegrationCache::insert_traced(store, shared, &command)?;
        }
        match (caches_result && exit_code == 0, is_folder_unseen) {
            (true, true) => {
                IntegrationCache::insert(store, shared, &with_own_folder(root.clone(), Tree::default())?)?
            }
            (true, false) => IntegrationCache::insert(store, exact, &root)?,
            (false, _) => {}
        }
        Ok((exit_code, root))
    }

    /// Whether a result came from [`Backend::Directories`].
    pub fn used_fallback(&self) -> bool {
        self.was_used.get() && self.execution.is_none() && self.sandbox.backend() == Backend::Directories
    }

    /// The build's traces, if this action can have one.
    fn traces_for(&self, action: &Action, role: CommandRole) -> Option<&TraceCache> {
        let traces = self.traces?;
        let is_traced =
            action.is_traceable() && self.execution.is_none() && self.sandbox.backend() == Backend::Fuse;
        if !is_traced {
            traces.add_untraced(role);
        }
        is_traced.then_some(traces)
    }

    fn key(&self, action: &Action) -> Key {
        action_cache::key(
            action,
            if self.execution.is_some() { CLUSTER_BACKEND } else { self.sandbox.backend().version() },
        )
    }

    fn execute(&self, action: &Action, mounts: Vec<Mount>, observe: Observe) -> Result<Completed> {
        // A cluster, and the actions behind the socket, read blobs without asking the file system.
        if !self.lazy_files || self.execution.is_some() || action.platform.remote_apis_socket.is_some() {
            partial::complete_all(self.sandbox.access, self.sandbox.partial_artifacts)?;
        }
        if let Some(execution) = self.execution {
            return execution.run(action).map(|(exit_code, root)| Completed {
                exit_code,
                root,
                is_folder_unseen: false,
                trace: None,
            });
        }
        let deletion_check = CacheDeletionCheck::new(&self.sandbox.access.cache.store)?;
        let completed =
            self.sandbox.run_captured(action, mounts, self.socket_options.clone(), observe, self.has_log);
        deletion_check.check().and(completed)
    }
}
