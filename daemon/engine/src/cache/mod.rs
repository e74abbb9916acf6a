//! One cache folder, and all that bstd keeps in it beside BuildStream's blobs and refs.
//!
//! - [`CacheFolder`] is an open folder. Requests share it.
//! - [`Cache`] is one request's or job's handle to that. What is used through it is leased.
//! - [`CacheAccess`] is how one request or job uses it, which a call to a server needs to know.
//! - [`records`] lists the small files that bstd adds: [`history`], [`pins`], the action cache and others.
//! - [`state_folders`] persist between an element's incremental builds.
//! - [`quota`] expires what no longer fits, and [`storage_service`] reaches the blobs that are with
//!   `cache.storage-service`.
//! - [`remote_traces`] shares traces with artifact servers, and a [`partial`] artifact's files are still there.
//!
//! Invariants:
//! - BuildStream can use the folder at any time: all of bstd's own files are under `bstd/`.
//! - A record that is missing or cannot be read counts as absent, never as an error.
//! - Nothing here knows of jobs or requests.

pub(crate) mod build_reports;
pub(crate) mod fallback_builds;
mod folder;
pub(crate) mod history;
mod key_locks;
pub(crate) mod listing;
mod lru;
mod names;
pub(crate) mod partial;
pub(crate) mod pins;
pub(crate) mod quota;
pub(crate) mod records;
mod remote_actions;
mod remote_call;
pub(crate) mod remote_traces;
pub(crate) mod staged_files;
pub(crate) mod state_folders;
pub(crate) mod storage_service;
pub(crate) mod traces;
pub(crate) mod unreachable;

pub(crate) use folder::CacheFolder;
pub(crate) use key_locks::KeyLocks;
pub(crate) use lru::LruMap;
pub(crate) use names::{ProjectElement, artifact_name, find_artifact};
pub use remote_actions::RemoteActions;
pub(crate) use remote_call::{RemoteCall, artifact_content, blob_content, remote_error, tree_content};

use std::ops::Deref;
use std::sync::Arc;

use bstd_base::{Cancel, Reporter, Result};
use bstd_executor::Executor;
use bstd_format::{Mapping, Variables, parse_str, to_yaml};
use bstd_graph::config::UserConfig;
use bstd_plugins::{Contents, SandboxConfig, Settings};
use bstd_remote::{Network, ServerPool};
use bstd_store::{Artifact, Digest, Lease, Store, Tree};
use serde_json::{Value, json};

const MAX_PUBLIC_DATA_ENTRIES: usize = 4096;

/// A cache folder as one request or job has it, with a store and an executor that work under its lease.
pub(crate) struct Cache {
    pub store: Arc<Store>,
    pub executor: Arc<Executor>,
    pub lease: Lease,
    /// The request's connections, which its jobs use too.
    pub servers: Arc<ServerPool>,
    folder: Arc<CacheFolder>,
    /// For a job, the handle of the request that started it, which leases the inputs that it has yet to read.
    _request: Option<Arc<Cache>>,
}

impl Deref for Cache {
    type Target = CacheFolder;

    fn deref(&self) -> &CacheFolder {
        &self.folder
    }
}

/// A cache, with the configuration, cancellation and reporter of the request or job that uses it.
#[derive(Clone, Copy)]
pub(crate) struct CacheAccess<'a> {
    pub cache: &'a Arc<Cache>,
    pub config: &'a UserConfig,
    pub cancel: &'a Cancel,
    pub reporter: &'a Reporter,
}

impl Cache {
    pub fn for_request(folder: Arc<CacheFolder>, network: Network) -> Arc<Self> {
        Self::new(folder.unleased.0.lease(), Arc::new(ServerPool::new(network)), folder, None)
    }

    /// A handle with a lease of its own, for a job that this request starts.
    pub fn for_job(self: &Arc<Self>) -> Arc<Self> {
        Self::new(self.store.lease(), self.servers.clone(), self.folder.clone(), Some(self.clone()))
    }

    fn new(
        lease: Lease,
        servers: Arc<ServerPool>,
        folder: Arc<CacheFolder>,
        request: Option<Arc<Self>>,
    ) -> Arc<Self> {
        let store = lease.store().clone();
        let executor = Arc::new(folder.unleased.1.with_store(store.clone()));
        Arc::new(Self { store, executor, lease, servers, folder, _request: request })
    }

    /// Loads a tree. `None` gives an empty tree.
    pub fn tree(&self, digest: Option<Digest>) -> Result<Tree> {
        Ok(digest.map(|digest| self.store.load_tree(&digest)).transpose()?.unwrap_or_default())
    }

    fn metadata(&self, digest: Option<Digest>) -> Result<Mapping> {
        let bytes = digest.map(|digest| self.store.read(&digest)).transpose()?.unwrap_or_default();
        parse_str("artifact metadata", &String::from_utf8_lossy(&bytes))
    }

    pub fn contents(&self, artifact: &Artifact) -> Result<Contents> {
        let cached = artifact.public_data.and_then(|digest| Some(self.public_data.get(&digest)?.clone()));
        let public = cached.map_or_else(|| self.metadata(artifact.public_data), Ok)?;
        if let Some(digest) = artifact.public_data {
            if self.public_data.len() >= MAX_PUBLIC_DATA_ENTRIES {
                self.public_data.clear();
            }
            self.public_data.insert(digest, public.clone());
        }
        Ok(Contents { files: self.tree(artifact.files)?, public })
    }

    /// Reads the element's variables, environment and sandbox settings from an artifact's metadata.
    pub fn settings(&self, artifact: &Artifact) -> Result<Settings> {
        let common = self.metadata(artifact.low_diversity_meta)?;
        Ok(Settings {
            variables: Variables::new(&self.metadata(artifact.high_diversity_meta)?.section("variables")?)?,
            environment: common.section("environment")?,
            public: self.metadata(artifact.public_data)?,
            config: Mapping::default(),
            sandbox: SandboxConfig::parse(&common.section("sandbox-config")?)?,
        })
    }

    /// Stores what [`Self::settings`] reads.
    pub fn record_settings(
        &self,
        artifact: &mut Artifact,
        settings: &Settings,
        public: &Mapping,
    ) -> Result<()> {
        let put = |value: Value| self.store.put_bytes(to_yaml(&value).as_bytes()).map(Some);
        let variables: Mapping = settings.variables.iter().collect();
        let environment = settings.environment.trimmed().to_json();
        artifact.public_data = put(public.to_json())?;
        artifact.low_diversity_meta =
            put(json!({ "environment": environment, "sandbox-config": settings.sandbox.to_json() }))?;
        artifact.high_diversity_meta = put(json!({ "variables": variables.to_json() }))?;
        Ok(())
    }
}

pub(crate) fn has_build_trees(store: &Store, artifact: &Artifact) -> bool {
    artifact.build_trees().all(|tree| store.has_tree(&tree))
}
