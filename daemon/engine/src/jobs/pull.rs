//! The job that pulls an artifact.

use std::sync::Arc;

use bstd_base::{Result, Subject};
use bstd_graph::{ElementId, Graph, Scope};
use bstd_remote::{RemoteError, Server};
use bstd_store::{Artifact, ArtifactName, Digest, Store};

use super::history;
use super::transfer::{ARTIFACT, AssetKind, AssetTransfer, artifact_log_folder, asset};
use crate::cache::storage_service::{self, Download};
use crate::cache::{
    RemoteCall, artifact_content, artifact_name, blob_content, has_build_trees, partial, remote_error,
};
use crate::request::{CacheKind, Direction, Pipeline, Remotes, Request, Target};
use crate::scheduler::{Job, JobContext, Outcome};

/// An artifact that the cache lacks, or lacks a part of.
pub(crate) struct MissingArtifact {
    subject: Subject,
    /// The names to try, in order of preference.
    names: Vec<ArtifactName>,
    element: Option<(Arc<Graph>, ElementId)>,
}

impl MissingArtifact {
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
        let missing =
            Self::new(pipeline.request, pipeline.subject(id), names, pipeline.artifact(id).map(Arc::as_ref))?;
        // Nothing is pushed under a key that covers a workspace, so the edit loop need not ask.
        let covered = if pipeline.strict { graph.walk(&[id], Scope::Build) } else { Vec::new() };
        covered
            .into_iter()
            .chain([id])
            .all(|id| graph[id].definition.workspace.is_none())
            .then(|| Self { element: Some((graph.clone(), id)), ..missing })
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
        request.remotes(CacheKind::Artifacts, Direction::Pull, self.names[0].project(), graph)
    }

    pub fn name(&self) -> &ArtifactName {
        &self.names[0]
    }

    /// Whether any server or storage service might have the artifact. Contacts none.
    pub fn may_be_found(&self, request: &Request, remotes: &Remotes) -> bool {
        remotes.are_usable()
            || self.names.iter().any(|name| storage_service::may_have(request.access(), name))
    }

    /// Whether a server's index lists the artifact. Downloads nothing.
    pub fn is_available(&self, request: &Request, remotes: &Remotes) -> Result<bool> {
        let (call, asset) = (RemoteCall::new(request.access()), asset(ARTIFACT, &self.names));
        for index in &remotes.indexes {
            if index.fetch_blob(&call, &asset).map_err(remote_error)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The artifact that a pull would bring. It downloads just the artifact's message, and writes no ref.
    pub fn peek(&self, request: &Request, remotes: &Remotes) -> Result<Option<Artifact>> {
        let call = RemoteCall::new(request.access());
        for name in &self.names {
            if let Some(artifact) = storage_service::find(request.access(), name)? {
                return Ok(Some(artifact));
            }
            let mut lookups =
                remotes.indexes.iter().map(|index| index.fetch_blob(&call, &asset(ARTIFACT, [name])));
            let Some(found) = lookups.find_map(Result::transpose).transpose().map_err(remote_error)? else {
                continue;
            };
            for server in &remotes.stores {
                match server.download(&call, &blob_content(found.digest)) {
                    Err(RemoteError::Missing(_)) => continue,
                    outcome => outcome.map_err(remote_error)?,
                };
                let Some(artifact) = Artifact::decode(&request.store().read(&found.digest)?) else {
                    continue;
                };
                let blobs = artifact.required_blobs().chain(artifact.files);
                let needed: Vec<_> = blobs.filter(|blob| !request.store().has_blob(blob)).collect();
                if server.missing(&call, &needed).map_err(remote_error)?.is_empty() {
                    return Ok(Some(artifact));
                }
            }
        }
        Ok(None)
    }

    pub fn into_job(self, request: &Request, remotes: Arc<Remotes>, download: Download) -> Job {
        let Self { subject, names, element } = self;
        if !storage_service::may_have(request.access(), &names[0]) {
            if download == Download::Partial {
                remotes.waiting.without_files.lock().insert(asset(ARTIFACT, &names[..1]));
            }
            remotes.waiting.assets.lock().push_back(asset(ARTIFACT, &names[..1]));
        }
        let job = Job {
            log_folder: artifact_log_folder(&names[0]),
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
        element.into_iter().fold(job, |job, (graph, id)| history::with_record(job, &graph, id, None))
    }
}

fn pull(
    context: &JobContext,
    remotes: &Remotes,
    name: &ArtifactName,
    download: Download,
) -> Result<Option<Artifact>> {
    let (store, with_build_trees) = (&context.cache.store, context.invocation.config.pull_build_trees);
    if let Some(artifact) = storage_service::download_artifact(context.access(), name, download)? {
        return Ok(Some(artifact));
    }
    let transfer = AssetTransfer::new(context, remotes, ARTIFACT, AssetKind::Blob, &[name.to_string()]);
    let pulled = transfer.pull(|server, digest| {
        server.download(&transfer.call, &blob_content(digest))?;
        let Some(artifact) = Artifact::decode(&store.read(&digest)?) else { return Ok(None) };
        let mut content = artifact_content(&artifact, with_build_trees);
        if let Some(files) = artifact.files.filter(|_| download == Download::Partial && artifact.success) {
            content.trees.retain(|tree| *tree != files);
            download_directories(store, server, &transfer.call, files)?;
        }
        server.download(&transfer.call, &content)?;
        Ok(Some(artifact))
    })?;
    let Some(artifact) = pulled else { return Ok(None) };
    storage_service::upload_artifact(context.access(), &artifact)?;
    if download != Download::Partial || store.has_artifact(&artifact) {
        partial::write_refs(store, name, &artifact)?;
    }
    Ok(Some(artifact))
}

/// Downloads a tree without its files. Like a whole download, it fails if the server has lost one of them.
fn download_directories(
    store: &Store,
    server: &Server,
    call: &RemoteCall,
    tree: Digest,
) -> Result<(), RemoteError> {
    server.download_directories(call, tree)?;
    let lost = server.missing(call, &partial::absent_files(store, &tree)?)?;
    lost.first().map_or(Ok(()), |file| Err(RemoteError::Missing(*file)))
}
