//! Which servers a request uses for each project.

use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::config::{Caches, RemoteKind, RemoteSpec};
use bstd_graph::{Graph, ProjectSummary};
use bstd_remote::{RemoteError, Service};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::{Link, Remotes, remote_error};
use crate::Request;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Goods {
    Artifacts,
    Sources,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Way {
    Pull,
    Push,
}

/// What the command line says of one kind of cache.
#[derive(Clone, Default)]
pub struct GivenRemotes {
    /// They take the place of those in the user's configuration.
    pub servers: Vec<RemoteSpec>,
    pub ignore_projects: bool,
}

/// With the name of the project.
type Need = (Goods, Way, String);

/// The servers that a request has tried, so that it waits for each, and warns of it, once.
#[derive(Default)]
pub(crate) struct Roster {
    tried: Mutex<Vec<(RemoteSpec, bool)>>,
    chosen: Mutex<FxHashMap<Need, Arc<Remotes>>>,
}

impl Request {
    /// The servers that are configured for a project, which need not be loaded, in order of preference.
    fn specs(&self, goods: Goods, project: &str, graph: Option<&Graph>) -> Result<Vec<RemoteSpec>> {
        let (invocation, config) = (&self.invocation, self.config());
        let (given, usual, key) = match goods {
            Goods::Artifacts => (&invocation.artifact_remotes, &config.artifact_caches, "artifacts"),
            Goods::Sources => (&invocation.source_remotes, &config.source_caches, "source-caches"),
        };
        let own = Caches::parse(&config.for_project(project).section(key)?, &invocation.environment)?;
        let users = [&given.servers, &own.servers, &usual.servers].into_iter().find(|it| !it.is_empty());
        let mut specs = users.cloned().unwrap_or_default();
        if given.ignore_projects || own.override_projects || usual.override_projects {
            return Ok(specs);
        }
        let projects = graph.map_or(&[][..], |graph| &graph.projects);
        let parent = |it: &&ProjectSummary| it.parent.map(|position| &projects[position]);
        let line: Vec<_> =
            std::iter::successors(projects.iter().find(|it| it.name == project), parent).collect();
        for project in line.into_iter().rev() {
            let suggested =
                if goods == Goods::Artifacts { &project.artifact_caches } else { &project.source_caches };
            let new: Vec<_> = suggested.iter().filter(|spec| !specs.contains(spec)).cloned().collect();
            specs.extend(new);
        }
        Ok(specs)
    }

    /// Whether any is configured for one of the graph's projects. None is contacted.
    pub(crate) fn has_servers(&self, goods: Goods, way: Way, graph: &Graph) -> Result<bool> {
        for project in &graph.projects {
            if self.specs(goods, &project.name, Some(graph))?.iter().any(|spec| way == Way::Pull || spec.push)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The servers that answer. Ask only once they are needed.
    pub(crate) fn remotes(
        &self,
        goods: Goods,
        way: Way,
        project: &str,
        graph: Option<&Graph>,
    ) -> Result<Arc<Remotes>> {
        let mut chosen = self.roster.chosen.lock();
        let need = (goods, way, project.to_owned());
        if let Some(remotes) = chosen.get(&need) {
            return Ok(remotes.clone());
        }
        let mut remotes = Remotes::default();
        for spec in self.specs(goods, project, graph)?.iter().filter(|spec| way == Way::Pull || spec.push) {
            if self.answers(spec)? {
                let server = self.cache.servers.get(&spec.endpoint);
                remotes.indexes.extend((spec.kind != RemoteKind::Storage).then(|| server.clone()));
                remotes.stores.extend((spec.kind != RemoteKind::Index).then_some(server));
            }
        }
        let remotes = Arc::new(remotes);
        chosen.insert(need, remotes.clone());
        Ok(remotes)
    }

    fn answers(&self, spec: &RemoteSpec) -> Result<bool> {
        let mut tried = self.roster.tried.lock();
        if let Some((_, answered)) = tried.iter().find(|(known, _)| known == spec) {
            return Ok(*answered);
        }
        let services: &[_] = match spec.kind {
            RemoteKind::All => &[Service::Index, Service::Storage],
            RemoteKind::Index => &[Service::Index],
            RemoteKind::Storage => &[Service::Storage],
        };
        let (server, link) =
            (self.cache.servers.get(&spec.endpoint), Link::new(&self.cache, &self.cancel, &self.reporter));
        let outcome = services.iter().try_for_each(|service| server.check(&link, *service, spec.push));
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
