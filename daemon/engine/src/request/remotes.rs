//! Which servers a request uses for each project.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use bstd_base::Result;
use bstd_graph::config::{Caches, RemoteKind, RemoteSpec};
use bstd_graph::{Graph, ProjectSummary};
use bstd_remote::{Asset, RemoteError, Server, Service};
use bstd_store::Digest;
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Request;
use crate::cache::remote_traces::KnownLists;
use crate::cache::{RemoteCall, remote_error};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum CacheKind {
    Artifacts,
    Sources,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Direction {
    Pull,
    Push,
}

#[derive(PartialEq, Eq, Hash)]
struct RemotesKey {
    cache_kind: CacheKind,
    direction: Direction,
    project: String,
}

/// The servers that a request has tried, so that it waits for each, and warns of it, once.
#[derive(Default)]
pub(crate) struct CheckedServers {
    tried: Mutex<Vec<(RemoteSpec, bool)>>,
    chosen: Mutex<FxHashMap<RemotesKey, Arc<Remotes>>>,
    are_optional: AtomicBool,
}

impl Request {
    /// Lets the request's pulls and pushes pass over a server that stops answering.
    pub(crate) fn make_remotes_optional(&self) {
        self.checked_servers.are_optional.store(true, Relaxed);
    }

    /// The servers that are configured for a project, which need not be loaded, in order of preference.
    fn configured_specs(
        &self,
        cache_kind: CacheKind,
        project: &str,
        graph: Option<&Graph>,
    ) -> Result<Vec<RemoteSpec>> {
        let (invocation, config) = (&self.invocation, self.config());
        let (given, global, key) = match cache_kind {
            CacheKind::Artifacts => (&invocation.artifact_remotes, &config.artifact_caches, "artifacts"),
            CacheKind::Sources => (&invocation.source_remotes, &config.source_caches, "source-caches"),
        };
        let for_project = Caches::parse(&config.for_project(project).section(key)?, &invocation.environment)?;
        let from_user =
            [&given.servers, &for_project.servers, &global.servers].into_iter().find(|it| !it.is_empty());
        let mut specs = from_user.cloned().unwrap_or_default();
        if given.ignore_projects || for_project.override_projects || global.override_projects {
            return Ok(specs);
        }
        let projects = graph.map_or(&[][..], |graph| &graph.projects);
        let parent = |it: &&ProjectSummary| it.parent.map(|position| &projects[position]);
        let ancestry: Vec<_> =
            std::iter::successors(projects.iter().find(|it| it.name == project), parent).collect();
        for project in ancestry.into_iter().rev() {
            let suggested = if cache_kind == CacheKind::Artifacts {
                &project.artifact_caches
            } else {
                &project.source_caches
            };
            let new: Vec<_> = suggested.iter().filter(|spec| !specs.contains(spec)).cloned().collect();
            specs.extend(new);
        }
        Ok(specs)
    }

    /// Whether a server is configured for any of the graph's projects. Contacts none.
    pub(crate) fn has_servers(
        &self,
        cache_kind: CacheKind,
        direction: Direction,
        graph: &Graph,
    ) -> Result<bool> {
        for project in &graph.projects {
            if self
                .configured_specs(cache_kind, &project.name, Some(graph))?
                .iter()
                .any(|spec| direction == Direction::Pull || spec.push)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The configured servers that are reachable. The first call contacts them, so call it only when they are
    /// needed.
    pub(crate) fn remotes(
        &self,
        cache_kind: CacheKind,
        direction: Direction,
        project: &str,
        graph: Option<&Graph>,
    ) -> Result<Arc<Remotes>> {
        let mut chosen = self.checked_servers.chosen.lock();
        let key = RemotesKey { cache_kind, direction, project: project.to_owned() };
        if let Some(remotes) = chosen.get(&key) {
            return Ok(remotes.clone());
        }
        // Sources can always come from upstream instead.
        let are_optional = self.checked_servers.are_optional.load(Relaxed)
            || (cache_kind, direction) == (CacheKind::Sources, Direction::Pull);
        let mut remotes = Remotes { are_optional, ..Remotes::default() };
        for spec in self
            .configured_specs(cache_kind, project, graph)?
            .iter()
            .filter(|spec| direction == Direction::Pull || spec.push)
        {
            if self.is_reachable(spec)? {
                let server = self.cache.servers.get(&spec.endpoint);
                remotes.indexes.extend((spec.kind != RemoteKind::Storage).then(|| server.clone()));
                remotes.stores.extend((spec.kind != RemoteKind::Index).then_some(server));
            } else {
                remotes.lacks_a_server = true;
            }
        }
        let remotes = Arc::new(remotes);
        chosen.insert(key, remotes.clone());
        Ok(remotes)
    }

    fn is_reachable(&self, spec: &RemoteSpec) -> Result<bool> {
        let mut tried = self.checked_servers.tried.lock();
        if let Some((_, is_reachable)) = tried.iter().find(|(known, _)| known == spec) {
            return Ok(*is_reachable);
        }
        let services: &[_] = match spec.kind {
            RemoteKind::All => &[Service::Index, Service::Storage],
            RemoteKind::Index => &[Service::Index],
            RemoteKind::Storage => &[Service::Storage],
        };
        let (server, call) = (self.cache.servers.get(&spec.endpoint), RemoteCall::new(self.access()));
        let outcome = services.iter().try_for_each(|service| server.check(&call, *service, spec.push));
        tried.push((spec.clone(), outcome.is_ok()));
        match outcome {
            Ok(()) => Ok(true),
            Err(cause @ RemoteError::Cancelled) => Err(remote_error(cause)),
            Err(cause) => {
                self.reporter.warn(&format!("Failed to initialize remote {}: {cause}", spec.endpoint.url));
                Ok(false)
            }
        }
    }
}

/// The servers that one project's artifacts or sources come from, or go to.
#[derive(Default)]
pub(crate) struct Remotes {
    /// The servers that map names to digests.
    pub indexes: Vec<Arc<Server>>,
    /// The servers that hold blobs.
    pub stores: Vec<Arc<Server>>,
    /// Whether a transfer passes over a server that stops answering, instead of failing.
    pub are_optional: bool,
    /// Whether a configured server is left out, because it failed its first check.
    pub lacks_a_server: bool,
    pub waiting: WaitingPulls,
    pub trace_lists: Arc<KnownLists>,
}

/// The pulls that have not started, which `jobs::lookahead` prepares together.
#[derive(Default)]
pub(crate) struct WaitingPulls {
    /// The names that have not been looked up, oldest first.
    pub assets: Mutex<VecDeque<Asset>>,
    /// The names whose pulls want no files.
    pub without_files: Mutex<FxHashSet<Asset>>,
    /// The first index's answers, and when they came. It is locked while a job looks ahead.
    pub answers: Mutex<FxHashMap<Asset, (Option<Digest>, Instant)>>,
}

impl Remotes {
    pub fn are_usable(&self) -> bool {
        !self.indexes.is_empty() && !self.stores.is_empty()
    }

    /// A string that is equal for the same servers, for use in a job's `shared_as`.
    pub fn identity(&self) -> String {
        let servers: Vec<_> =
            self.indexes.iter().chain(&self.stores).map(|server| server.identity()).collect();
        format!("{servers:?} {}", self.are_optional)
    }
}
