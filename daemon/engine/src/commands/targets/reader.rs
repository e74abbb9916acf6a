//! Reads artifacts from the local cache or from one server. From a server it downloads single blobs, and
//! writes no ref.

use std::sync::Arc;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_graph::Targets;
use bstd_graph::config::RemoteSpec;
use bstd_remote::{Content, RemoteError, Server, Service};
use bstd_store::{Artifact, ArtifactName, Digest, Tree};

use super::pull::PullFrom;
use crate::cache::storage_service::Download;
use crate::cache::{RemoteCall, blob_content, remote_error};
use crate::jobs::transfer::{ARTIFACT, asset};
use crate::request::{Request, Selection, Target};

pub(crate) struct ArtifactReader<'a> {
    request: &'a Request,
    remote: Option<(Arc<Server>, RemoteCall)>,
}

impl<'a> ArtifactReader<'a> {
    /// Reads from the server that `remote` names in command-line syntax, or else from the local cache.
    pub fn new(request: &'a Request, remote: Option<&str>) -> Result<Self> {
        let connect = |text| -> Result<_> {
            let invocation = &request.invocation;
            let spec =
                RemoteSpec::from_argument(text, &invocation.working_directory, &invocation.environment)?;
            let server = request.cache.servers.get(&spec.endpoint);
            let call = RemoteCall::new(request.access());
            server.check(&call, Service::Index, false).map_err(remote_error)?;
            Ok((server, call))
        };
        Ok(Self { request, remote: remote.map(connect).transpose()? })
    }

    /// Resolves the targets, each with its artifact if there is one.
    pub fn select(&self, patterns: &[String], selection: Selection) -> Result<Vec<Target>> {
        let Some((server, call)) = &self.remote else {
            return Ok(self
                .request
                .resolve_and_pull(patterns, selection, PullFrom::StorageService, Download::Whole)?
                .selected);
        };
        let (mut elements, mut named) = (Vec::new(), Vec::new());
        for pattern in patterns {
            match pattern.parse::<ArtifactName>() {
                _ if pattern.ends_with(".bst") && self.request.project.is_some() => {
                    elements.push(pattern.clone())
                }
                Ok(name) if !Targets::is_glob(pattern) => named.push(name),
                _ => return Err(unsearchable_error(pattern)),
            }
        }
        let look_up = |name: &ArtifactName| -> Result<_> {
            let found = server.fetch_blob(call, &asset(ARTIFACT, [name])).map_err(remote_error)?;
            let Some(found) = found else { return Ok(None) };
            match server.download(call, &blob_content(found.digest)) {
                Err(RemoteError::Missing(_)) => return Ok(None),
                outcome => outcome.map_err(remote_error)?,
            };
            Ok(Artifact::decode(&self.request.store().read(&found.digest)?))
        };
        let mut targets = self.request.resolve(&elements, selection)?.selected;
        for target in &mut targets {
            target.artifact = target.names.first().map(look_up).transpose()?.flatten().map(Arc::new);
        }
        targets.extend(
            Target::select_named(named.iter().map(|name| Ok((name, look_up(name)?))), selection, look_up)?.1,
        );
        Ok(targets)
    }

    pub fn require<'t>(&self, target: &'t Target) -> Result<&'t Artifact> {
        match &self.remote {
            Some((server, _)) if target.artifact.is_none() => {
                Err(Error::new(Domain::Remote, format!("{} does not have {}", server.url(), target.label))
                    .reason(Reason::NoSuchArtifact))
            }
            _ => Ok(target.cached()?),
        }
    }

    /// Makes sure that these blobs of a selected artifact are in the local CAS.
    pub fn fetch(&self, blobs: Vec<Digest>) -> Result<()> {
        let Some((server, call)) = &self.remote else { return Ok(()) };
        server.download(call, &Content { blobs, trees: Vec::new() }).map(drop).map_err(remote_error)
    }

    /// Loads the artifact's tree. Use [`Self::fetch`] before reading a file's contents.
    pub fn files(&self, artifact: &Artifact) -> Result<Tree> {
        if let (Some((server, call)), Some(root)) = (&self.remote, artifact.files) {
            server.download_directories(call, root).map_err(remote_error)?;
        }
        self.request.cache.tree(artifact.files)
    }
}

fn unsearchable_error(pattern: &str) -> Error {
    Error::new(
        Domain::Stream,
        format!("A server cannot be searched for '{pattern}': the protocol has no listing"),
    )
    .reason(Reason::RemoteNeedsFullName)
    .hint("With --remote, give PROJECT/ELEMENT/KEY in full, or an element inside its project.")
}
