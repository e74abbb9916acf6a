//! Running a build's commands on a Remote Execution cluster.

use std::cell::RefCell;
use std::io::Read;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_executor::Action;
use bstd_graph::config::{ExecutionSpec, RemoteSpec};
use bstd_remote::{Cluster, RemoteError};
use bstd_store::{Artifact, ArtifactName, Digest, Store, StoreError, Tree};
use serde::{Deserialize, Serialize};

use crate::Invocation;
use crate::jobs::JobContext;
use crate::local_sandbox::sandbox_error;
use crate::remotes::{Link, remote_error, storage};

pub(crate) const RECORDS: &str = "remote-actions";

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

/// The actions that a cluster answered for one artifact.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RemoteActions {
    /// The URL of the execution service.
    pub server: String,
    pub instance_name: Option<String>,
    /// In the order of their commands.
    pub actions: Vec<Digest>,
    /// Tells the artifact from any other that has had its name.
    log: Option<Digest>,
}

impl RemoteActions {
    /// `None` unless this cache had a cluster build this very artifact.
    pub fn of(store: &Store, name: &ArtifactName, artifact: &Artifact) -> Option<Self> {
        let record: Self = store.record(&record_names(&name.with_key(&artifact.strong_key)))?;
        (record.log == log_of(artifact)).then_some(record)
    }

    /// Notes what `execution` did for the artifact, in place of whatever was noted under its strong `name`.
    pub(crate) fn replace(
        store: &Store,
        name: &ArtifactName,
        artifact: &Artifact,
        execution: Option<&Execution>,
    ) -> Result<()> {
        let Some(execution) = execution.filter(|execution| !execution.answered.borrow().is_empty()) else {
            return Ok(store.remove_records(&record_names(name))?);
        };
        let record = Self {
            server: execution.cluster.execution.url().to_owned(),
            instance_name: execution.instance_name.clone(),
            actions: execution.answered.borrow().clone(),
            log: log_of(artifact),
        };
        Ok(store.put_record(&record_names(name), &record)?)
    }

    /// Whether a cluster has built an artifact of this name, even one that has since been deleted.
    pub(crate) fn exist(store: &Store, name: &ArtifactName) -> bool {
        store.record::<Self>(&record_names(name)).is_some()
    }
}

fn record_names(name: &ArtifactName) -> [&str; 4] {
    [RECORDS, name.project(), name.element(), name.key()]
}

fn log_of(artifact: &Artifact) -> Option<Digest> {
    artifact.logs.first().map(|log| log.digest)
}

/// One build's use of a cluster.
pub(crate) struct Execution<'a> {
    context: &'a JobContext,
    cluster: Cluster,
    instance_name: Option<String>,
    /// Every command runs, even one whose result the cluster has.
    afresh: bool,
    /// Trees that commands know by digest, and that the cluster must therefore have.
    subsandboxes: RefCell<Vec<Digest>>,
    answered: RefCell<Vec<Digest>>,
}

impl<'a> Execution<'a> {
    /// `None` without an execution service: an action cache alone is for the socket in the sandbox.
    pub fn new(context: &'a JobContext, spec: &ExecutionSpec, afresh: bool) -> Option<Self> {
        let server = |spec: &RemoteSpec| context.cache.servers.get(&spec.endpoint);
        let execution = spec.execution.as_ref()?;
        let cluster = Cluster {
            execution: server(execution),
            storage: server(spec.storage.as_ref()?),
            action_cache: spec.action_cache.as_ref().map(server),
        };
        Some(Self {
            context,
            cluster,
            instance_name: execution.endpoint.instance_name.clone(),
            afresh,
            subsandboxes: RefCell::default(),
            answered: RefCell::default(),
        })
    }

    pub fn add_subsandbox(&self, root: Digest) {
        self.subsandboxes.borrow_mut().push(root);
    }

    /// Returns the exit code, and the root that the command left.
    pub fn run(&self, action: &Action) -> Result<(i32, Tree)> {
        let JobContext { cache, reporter, .. } = self.context;
        let digest = action.save(&cache.store).map_err(sandbox_error)?;
        let link = Link::of_job(self.context);
        let detail = format!("Action {digest} at {}", self.cluster.execution.url());
        let answer = reporter.activity("Waiting for the remote build to complete", Some(&detail), || {
            let run = || self.cluster.run(&link, digest, &self.subsandboxes.borrow(), self.afresh);
            let answer = storage::fetching_if_needed(self.context, action.root.digest(), run)?;
            answer.map_err(|cause| self.error(cause))
        })?;
        self.answered.borrow_mut().push(digest);
        if answer.was_cached {
            reporter.info("Action result found in action cache");
        }
        answer.printed.iter().try_for_each(|blob| self.relay(blob))?;

        let load = |(path, root): &(String, Digest)| Ok((path.clone(), cache.store.load_tree(root)?));
        let outputs: Vec<(String, Tree)> = answer.directories.iter().map(load).collect::<Result<_>>()?;
        let output = |path: &str| outputs.iter().find(|(name, _)| name == path).map(|(_, tree)| tree.clone());
        Ok((answer.exit_code, action.root_after(output).map_err(sandbox_error)?))
    }

    fn relay(&self, blob: &Digest) -> Result<()> {
        let mut file = self.context.cache.store.open_blob(blob)?;
        let mut buffer = vec![0; 64 << 10];
        while let count @ 1.. = file.read(&mut buffer).map_err(StoreError::Stream)? {
            self.context.reporter.sink().output(&buffer[..count]);
        }
        Ok(())
    }

    /// Never the element's fault, and so never cached as a failed build.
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
