//! The jobs that pull and push artifacts.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Result, Subject};
use bstd_graph::{ElementId, Graph, Scope};
use bstd_remote::Content;
use bstd_store::{Artifact, ArtifactName, Store};

use super::storage::{self, Download};
use super::{Errand, Form, Goods, Link, Remotes, Way, asset, blob, remote_error};
use crate::jobs::{Job, JobContext, Outcome};
use crate::pipeline::artifact_name;
use crate::{Pipeline, Request, Target, fallback_builds, history};

pub(super) const KIND: &str = "artifact";

pub(super) fn content(artifact: &Artifact, with_build_trees: bool) -> Content {
    let build_trees = artifact.build_trees().filter(|_| with_build_trees);
    Content {
        blobs: artifact.required_blobs().collect(),
        trees: artifact.files.into_iter().chain(build_trees).collect(),
    }
}

pub(crate) fn has_build_trees(store: &Store, artifact: &Artifact) -> bool {
    artifact.build_trees().all(|tree| store.has_tree(&tree))
}

fn log_folder(name: &ArtifactName) -> PathBuf {
    [name.project(), name.element()].iter().collect()
}

/// An artifact that the cache lacks, or lacks a part of.
pub(crate) struct Wish {
    subject: Subject,
    /// The best first.
    names: Vec<ArtifactName>,
    element: Option<(Arc<Graph>, ElementId)>,
}

impl Wish {
    fn new(
        request: &Request,
        subject: Subject,
        mut names: Vec<ArtifactName>,
        local: Option<&Artifact>,
    ) -> Option<Self> {
        if let Some(local) = local {
            let is_whole = !request.config().pull_build_trees || has_build_trees(request.store(), local);
            let better = names
                .iter()
                .take_while(|name| name.key() != local.strong_key && name.key() != local.weak_key);
            names.truncate(better.count() + usize::from(!is_whole));
        }
        (!names.is_empty()).then_some(Self { subject, names, element: None })
    }

    pub fn of_element(pipeline: &Pipeline, id: ElementId) -> Option<Self> {
        let (graph, element) = (&pipeline.graph, &pipeline.graph[id]);
        let keys = element.keys.strict.into_iter().chain(element.keys.weak.filter(|_| !pipeline.strict));
        let names = keys.map(|key| artifact_name(&element.definition, key)).collect();
        let wish =
            Self::new(pipeline.request, pipeline.subject(id), names, pipeline.artifact(id).map(Arc::as_ref))?;
        // Nothing is pushed under a key that covers a workspace, so the edit loop need not ask.
        let covered = if pipeline.strict { graph.walk(&[id], Scope::Build) } else { Vec::new() };
        covered
            .into_iter()
            .chain([id])
            .all(|id| graph[id].definition.workspace.is_none())
            .then(|| Self { element: Some((graph.clone(), id)), ..wish })
    }

    pub fn of_name(request: &Request, target: &Target) -> Option<Self> {
        Self::new(
            request,
            target.subject(),
            target.names.iter().take(1).cloned().collect(),
            target.artifact.as_deref(),
        )
    }

    pub fn remotes(&self, request: &Request, graph: Option<&Graph>) -> Result<Arc<Remotes>> {
        request.remotes(Goods::Artifacts, Way::Pull, self.names[0].project(), graph)
    }

    pub fn name(&self) -> &ArtifactName {
        &self.names[0]
    }

    /// Whether a job might find it.
    pub fn has_hope(&self, request: &Request, remotes: &Remotes) -> bool {
        remotes.are_usable() || self.names.iter().any(|name| storage::may_have(request, name))
    }

    /// Asks the indexes, and downloads nothing.
    pub fn is_available(&self, request: &Request, remotes: &Remotes) -> Result<bool> {
        let (link, asset) =
            (Link::new(&request.cache, &request.cancel, &request.reporter), asset(KIND, &self.names));
        for index in &remotes.indexes {
            if index.fetch_blob(&link, &asset).map_err(remote_error)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn into_job(self, request: &Request, remotes: Arc<Remotes>, download: Download) -> Job {
        let Self { subject, names, element } = self;
        let job = Job {
            log_folder: log_folder(&names[0]),
            subject,
            shared_as: Some(format!(
                "{names:?} {download:?} {} {}",
                request.config().pull_build_trees,
                remotes.identity()
            )),
            work: Arc::new(move |context| {
                for name in &names {
                    if let Some(artifact) = pull(context, &remotes, name, download)? {
                        return Ok(Outcome::Pulled(Arc::new(artifact)));
                    }
                }
                Ok(Outcome::Skipped("Pull"))
            }),
        };
        element.into_iter().fold(job, |job, (graph, id)| history::recorded(job, &graph, id, None))
    }
}

fn pull(
    context: &JobContext,
    remotes: &Remotes,
    name: &ArtifactName,
    download: Download,
) -> Result<Option<Artifact>> {
    let (store, with_build_trees) = (&context.cache.store, context.invocation.config.pull_build_trees);
    if let Some(artifact) = storage::restore_artifact(context, name, download)? {
        return Ok(Some(artifact));
    }
    let errand = Errand::new(context, remotes, KIND, Form::Blob, &[name.to_string()]);
    let pulled = errand.pull(|server, digest| {
        server.download(&errand.link, &blob(digest))?;
        let Some(artifact) = Artifact::decode(&store.read(&digest)?) else { return Ok(None) };
        server.download(&errand.link, &content(&artifact, with_build_trees))?;
        Ok(Some(artifact))
    })?;
    let Some(artifact) = pulled else { return Ok(None) };
    storage::keep_artifact(context, &artifact)?;
    let mut keys = vec![name.key(), &artifact.strong_key, &artifact.weak_key];
    keys.retain(|key| key.parse::<Key>().is_ok());
    keys.dedup();
    keys.into_iter().try_for_each(|key| store.put_artifact(&name.with_key(key), &artifact))?;
    Ok(Some(artifact))
}

/// `None` if there is no server to push it to.
pub(crate) fn push_job(request: &Request, graph: Option<&Graph>, target: Target) -> Result<Option<Job>> {
    let Some(name) = target.names.first().cloned() else { return Ok(None) };
    let remotes = request.remotes(Goods::Artifacts, Way::Push, name.project(), graph)?;
    Ok(remotes.are_usable().then(|| Job {
        log_folder: log_folder(&name),
        subject: target.subject(),
        shared_as: target.artifact.as_ref().map(|it| format!("{name} {} {}", it.success, remotes.identity())),
        work: Arc::new(move |context| push(context, &remotes, &name, &target)),
    }))
}

fn push(context: &JobContext, remotes: &Remotes, name: &ArtifactName, target: &Target) -> Result<Outcome> {
    let store = &context.cache.store;
    let lacking =
        |what| Error::new(Domain::Element, format!("Push failed: {what}{} is not cached", target.element));
    let artifact = target.artifact.as_ref().ok_or_else(|| lacking(""))?;
    if artifact.is_private() {
        context.reporter.warn("Not pushing an artifact that a workspace or incremental state went into");
        return Ok(Outcome::Skipped("Push"));
    }
    if !has_build_trees(store, artifact) {
        return Err(lacking("buildtree of ").hint("Pull it with --pull-buildtrees first."));
    }
    if fallback_builds::contains(store, name, artifact) {
        context
            .reporter
            .warn("Pushing an artifact that was built without FUSE, and may differ from BuildStream's");
    }
    storage::complete_locally(context, artifact)?;
    let mut names =
        [&artifact.strong_key, &artifact.weak_key].map(|key| name.with_key(key).to_string()).to_vec();
    names.dedup();
    let errand = Errand::new(context, remotes, KIND, Form::Blob, &names);
    let pushed = errand.push(store.put_bytes(&artifact.encode())?, &content(artifact, true))?;
    Ok(if pushed { Outcome::Done } else { Outcome::Skipped("Push") })
}
