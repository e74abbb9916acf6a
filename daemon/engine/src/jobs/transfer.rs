//! Moves one artifact or source between the cache and shared caches.
//!
//! Scripts read the lines that are logged here, so they have BuildStream's form.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Error, Reporter, Result};
use bstd_graph::{Definition, ElementSource};
use bstd_remote::{Asset, Content, RemoteError, Server};
use bstd_store::{ArtifactName, Digest};

use super::lookahead;
use crate::cache::{RemoteCall, remote_error};
use crate::request::Remotes;
use crate::scheduler::JobContext;

/// The kind in an artifact's URN.
pub(crate) const ARTIFACT: &str = "artifact";
pub(super) const SOURCE: &str = "source";

/// What an asset's name resolves to on a server.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AssetKind {
    /// A message that lists the other blobs.
    Blob,
    Directory,
}

/// What a push did. The result of several pushes is the greatest of theirs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PushResult {
    Unchanged,
    Pushed,
    /// An optional server was left out.
    Incomplete,
}

/// One artifact or source, on its way to or from the servers.
pub(crate) struct AssetTransfer<'a> {
    remotes: &'a Remotes,
    pub(crate) call: RemoteCall,
    context: &'a JobContext,
    reporter: &'a Reporter,
    asset_kind: AssetKind,
    asset: Asset,
    /// The label for messages, such as `artifact 1a2b3c4d`.
    what: String,
}

pub(crate) fn asset(kind: &str, names: impl IntoIterator<Item = impl std::fmt::Display>) -> Asset {
    let urn = |name| format!("urn:fdc:buildstream.build:2020:{kind}:{name}");
    Asset { uris: names.into_iter().map(urn).collect(), qualifiers: Vec::new() }
}

impl<'a> AssetTransfer<'a> {
    /// Prepares a transfer under `names`, which end in keys. Messages show the first.
    pub(crate) fn new(
        context: &'a JobContext,
        remotes: &'a Remotes,
        kind: &str,
        asset_kind: AssetKind,
        names: &[String],
    ) -> Self {
        let key = names.first().and_then(|name| name.rsplit('/').next()).unwrap_or_default();
        let what =
            format!("{kind} {key:.length$}", length = context.invocation.config.logging.key_length as usize);
        Self {
            remotes,
            call: RemoteCall::new(context.access()),
            context,
            reporter: &context.reporter,
            asset_kind,
            asset: asset(kind, names),
            what,
        }
    }

    fn look_up(&self, index: &Server) -> Result<Option<Digest>, RemoteError> {
        let found = match self.asset_kind {
            AssetKind::Blob => index.fetch_blob(&self.call, &self.asset)?,
            AssetKind::Directory => index.fetch_directory(&self.call, &self.asset)?,
        };
        Ok(found.map(|found| found.digest))
    }

    /// Like [`Self::look_up`], for a pull, which may share its calls with those that wait.
    fn look_up_to_pull(&self, index: &Server) -> Result<Option<Digest>, RemoteError> {
        let is_first = self.remotes.indexes.first().is_some_and(|first| std::ptr::eq(&**first, index));
        let answer = is_first.then(|| lookahead::answer(self.context, &self.call, self.remotes, &self.asset));
        answer.transpose()?.flatten().map_or_else(|| self.look_up(index), Ok)
    }

    fn is_passed_over(&self, server: &Server) -> bool {
        self.remotes.are_optional && self.context.unreachable.contains(server.url())
    }

    /// Whether all the indexes, or all the storage servers, are passed over.
    fn is_impossible(&self) -> bool {
        [&self.remotes.indexes, &self.remotes.stores]
            .iter()
            .any(|servers| servers.iter().all(|it| self.is_passed_over(it)))
    }

    /// Makes a call to `server`. An optional server is tried until it answers, or else gives `None`.
    fn call_if_reachable<T>(
        &self,
        server: &Server,
        call: impl Fn() -> Result<T, RemoteError>,
    ) -> Option<Result<T, RemoteError>> {
        let unreachable = &self.context.unreachable;
        while !self.is_passed_over(server) {
            match call() {
                Err(cause) if self.remotes.are_optional && cause.is_unreachable() => {
                    unreachable.record_failure(self.context.access(), server.url(), &cause)
                }
                answer => {
                    unreachable.record_answer(server.url());
                    return Some(answer);
                }
            }
        }
        None
    }

    /// The first answer of any of `servers`. A server's error is returned only if no other has an answer.
    fn first_answer<T>(
        &self,
        servers: &[Arc<Server>],
        ask: impl Fn(&Server) -> Result<Option<T>, RemoteError>,
    ) -> Result<Option<T>> {
        let mut failure = None;
        for server in servers {
            let (url, what) = (server.url(), &self.what);
            let Some(answer) = self.call_if_reachable(server, || ask(server)) else { continue };
            match answer {
                Ok(Some(answer)) => return Ok(Some(answer)),
                Ok(None) | Err(RemoteError::Missing(_)) => {
                    let remote = if self.asset_kind == AssetKind::Directory {
                        "Remote source service"
                    } else {
                        "Remote"
                    };
                    self.reporter.info(&format!("{remote} ({url}) does not have {what} cached"));
                }
                Err(cause @ (RemoteError::Cancelled | RemoteError::Store(_))) => {
                    return Err(remote_error(cause));
                }
                Err(cause) => {
                    self.reporter.warn(&format!("Could not pull from remote {url}: {cause}"));
                    failure = Some(remote_error(cause).context(format!("Failed to pull {what}")));
                }
            }
        }
        failure.map_or(Ok(None), Err)
    }

    /// Looks the name up in the indexes, and calls `download` with its digest on each storage server until
    /// one has it.
    pub(crate) fn pull<T>(
        &self,
        download: impl Fn(&Server, Digest) -> Result<Option<T>, RemoteError>,
    ) -> Result<Option<T>> {
        if self.is_impossible() {
            return Ok(None);
        }
        let Some(digest) = self.first_answer(&self.remotes.indexes, |index| self.look_up_to_pull(index))?
        else {
            return Ok(None);
        };
        self.first_answer(&self.remotes.stores, |store| {
            self.reporter.status(&format!("Pulling {} <- {}", self.what, store.url()));
            let pulled = download(store, digest)?;
            Ok(pulled.inspect(|_| self.reporter.info(&format!("Pulled {} <- {}", self.what, store.url()))))
        })
    }

    /// Uploads the blobs, then adds the name, so that nobody sees a partial upload.
    pub(crate) fn push(&self, digest: Digest, references: &Content) -> Result<PushResult> {
        if self.remotes.are_optional && self.is_impossible() {
            return Ok(PushResult::Incomplete);
        }
        let what = &self.what;
        let failed = |server: &Server, cause| -> Error {
            remote_error(cause).context(format!("Failed to push {what} to {}", server.url()))
        };
        let mut content = references.clone();
        if self.asset_kind == AssetKind::Blob { &mut content.blobs } else { &mut content.trees }.push(digest);
        let (mut is_stored, mut result) = (false, PushResult::Unchanged);
        for store in &self.remotes.stores {
            let upload = || {
                self.reporter.status(&format!("Pushing {what} -> {}", store.url()));
                store.upload(&self.call, &content)
            };
            match self.call_if_reachable(store, upload) {
                Some(Ok(_)) => is_stored = true,
                Some(Err(RemoteError::Full { .. })) => {
                    self.reporter.warn(&format!("Remote ({}) has no room for {what}", store.url()));
                    if self.remotes.are_optional {
                        result = PushResult::Incomplete;
                    }
                }
                Some(Err(cause)) => return Err(failed(store, cause)),
                None => result = PushResult::Incomplete,
            }
        }
        for index in self.remotes.indexes.iter().filter(|_| is_stored) {
            let named = self.call_if_reachable(index, || self.add_name(index, digest, references));
            result = result
                .max(named.unwrap_or(Ok(PushResult::Incomplete)).map_err(|cause| failed(index, cause))?);
        }
        Ok(result)
    }

    fn add_name(
        &self,
        index: &Server,
        digest: Digest,
        references: &Content,
    ) -> Result<PushResult, RemoteError> {
        let (url, what) = (index.url(), &self.what);
        if self.look_up(index)? == Some(digest) {
            self.reporter.info(&format!("Remote ({url}) already has {what} cached"));
            return Ok(PushResult::Unchanged);
        }
        match self.asset_kind {
            AssetKind::Blob => index.push_blob(&self.call, &self.asset, digest, references)?,
            AssetKind::Directory => index.push_directory(&self.call, &self.asset, digest, references)?,
        }
        self.reporter.info(&format!("Pushed {what} -> {url}"));
        Ok(PushResult::Pushed)
    }
}

/// The sources that can be cached on their own, with their keys.
pub(super) fn standalone_sources(element: &Definition) -> impl Iterator<Item = (&ElementSource, String)> {
    let alone = element.sources.iter().filter(|source| source.plugin.traits().is_independent());
    alone.filter_map(|source| Some((source, source.key?.to_string())))
}

pub(super) fn source_transfer<'a>(
    context: &'a JobContext,
    remotes: &'a Remotes,
    source: &ElementSource,
    key: &str,
) -> AssetTransfer<'a> {
    AssetTransfer::new(context, remotes, SOURCE, AssetKind::Directory, &[format!("{}/{key}", source.kind)])
}

pub(super) fn artifact_log_folder(name: &ArtifactName) -> PathBuf {
    [name.project(), name.element()].iter().collect()
}
