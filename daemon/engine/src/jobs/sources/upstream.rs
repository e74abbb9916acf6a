//! Fetching and tracking a single source: by its kind, through a Remote Asset server, or both in turn.

use bstd_base::{Domain, Error, Reason, Result};
use bstd_format::Mapping;
use bstd_graph::ElementSource;
use bstd_graph::config::{AssetFetch, RemoteAssets};
use bstd_plugins::{Followed, Pinned, SourceJob, Tracking};
use bstd_remote::Asset;
use bstd_store::Tree;

use super::asset_client::AssetClient;
use super::asset_names;
use crate::cache::RemoteCall;
use crate::scheduler::JobContext;

/// Where a job gets sources from.
pub(crate) struct Upstreams<'a> {
    pub job: &'a SourceJob<'a>,
    remote: Option<(RemoteAssets, AssetClient<'a>)>,
}

/// One source, and the server that may stand in for its upstream.
pub(crate) struct Upstream<'a> {
    job: &'a SourceJob<'a>,
    source: &'a ElementSource,
    remote: Option<&'a (RemoteAssets, AssetClient<'a>)>,
}

impl<'a> Upstreams<'a> {
    pub fn native(job: &'a SourceJob<'a>) -> Self {
        Self { job, remote: None }
    }

    /// As the `bstd.yaml` files of the job's request say.
    pub fn of_job(context: &JobContext, job: &'a SourceJob<'a>) -> Self {
        let remote = context.settings.remote_assets.clone().map(|settings| {
            let server = context.cache.servers.get(&settings.server);
            (settings, AssetClient { server, call: RemoteCall::new(context.access()), store: job.store })
        });
        Self { job, remote }
    }

    pub fn of(&'a self, source: &'a ElementSource) -> Upstream<'a> {
        let remote = self.remote.as_ref().filter(|_| source.plugin.local_path().is_none());
        Upstream { job: self.job, source, remote }
    }
}

impl<'a> Upstream<'a> {
    /// The files of a source that stands alone.
    pub fn files(&self) -> Result<Tree> {
        let (job, plugin) = (self.job, &self.source.plugin);
        if plugin.is_cached(job)? {
            return plugin.stage(job, Tree::default());
        }
        let named = self.named()?;
        let Some((Pinned::Commit(_), asset)) = &named else {
            self.download_as(named, None)?;
            return plugin.stage(job, Tree::default());
        };
        if let Some(files) = self.ask("fetch", Some(|remote: &AssetClient| remote.get_checkout(asset)))? {
            return Ok(files);
        }
        plugin.fetch(job, None)?;
        let files = plugin.stage(job, Tree::default())?;
        if asset_names::is_plain_checkout(&files) {
            self.push(|remote| remote.give_checkout(asset, &files))?;
        }
        Ok(files)
    }

    /// Gets what the kind itself keeps, so that it can stage. A server's checkout is no use for that.
    pub fn download(&self, previous: Option<&Tree>) -> Result<()> {
        self.download_as(self.named()?, previous)
    }

    pub fn track(&self, previous: Option<&Tree>, entry: &Mapping) -> Result<Tracking> {
        let (job, plugin) = (self.job, &self.source.plugin);
        let followed = if self.asked().is_some() { plugin.followed(job)? } else { Followed::Nothing };
        let branch = match followed {
            Followed::Nothing => return plugin.track(job, previous, entry),
            Followed::Branch(origin) => Some(asset_names::of_branch(&origin)),
            Followed::Other => None,
        };
        match self
            .ask("track", branch.map(|branch| move |remote: &AssetClient| remote.newest_commit(&branch)))?
        {
            Some(commit) => plugin.track_to(job, &commit, entry),
            None => plugin.track(job, previous, entry),
        }
    }

    fn named(&self) -> Result<Option<(Pinned, Asset)>> {
        let origin = if self.remote.is_some() { self.source.plugin.origin(self.job)? } else { None };
        Ok(origin.and_then(|origin| asset_names::of_pinned(&origin).map(|asset| (origin.wanted, asset))))
    }

    fn download_as(&self, named: Option<(Pinned, Asset)>, previous: Option<&Tree>) -> Result<()> {
        let file = match &named {
            Some((Pinned::File { sha256, path }, asset)) => Some((asset, sha256, path)),
            _ => None,
        };
        let get = file
            .map(|(asset, sha256, path)| move |remote: &AssetClient| remote.get_file(asset, sha256, path));
        if self.ask("download", get)?.is_some() {
            return Ok(());
        }
        self.source.plugin.fetch(self.job, previous)?;
        file.map_or(Ok(()), |(asset, sha256, path)| self.push(|remote| remote.give_file(asset, sha256, path)))
    }

    fn asked(&self) -> Option<&'a (RemoteAssets, AssetClient<'a>)> {
        self.remote.filter(|(settings, _)| settings.fetch != AssetFetch::Native)
    }

    /// Puts a question to the server, if there is one for this source. `None` leaves the work to its kind.
    fn ask<T>(
        &self,
        verb: &str,
        question: Option<impl FnOnce(&AssetClient) -> Result<T>>,
    ) -> Result<Option<T>> {
        let Some((settings, remote)) = self.asked() else { return Ok(None) };
        let unsupported = || {
            Error::new(Domain::Source, "Only its own kind can do that").reason(Reason::RemoteAssetUnsupported)
        };
        let answer = question.ok_or_else(unsupported).and_then(|question| question(remote));
        self.job.cancel.check()?;
        let (source, server, reporter) = (self.label(), remote.server.url(), self.job.reporter);
        let failed = format!("Could not {verb} {source} through {server}");
        match &answer {
            Ok(_) => reporter.info(&format!("Used {server} to {verb} {source}")),
            Err(_) if settings.fetch == AssetFetch::RemoteOnly => {
                let hint =
                    "bstd.yaml has 'fetch: remote-only'. With 'remote-then-native', upstream is tried next.";
                return answer
                    .map(Some)
                    .map_err(|error| error.context(failed).hint(hint).pointing_at(&self.source.at));
            }
            Err(error) if error.has_reason(Reason::RemoteAssetUnsupported) => {}
            Err(error) if error.has_reason(Reason::RemoteAssetNotFound) => {
                reporter.status(&format!("{failed}: {error}"))
            }
            Err(error) => reporter.warn(&format!("{failed}: {error}")),
        }
        Ok(answer.ok())
    }

    fn push(&self, give: impl FnOnce(&AssetClient) -> Result<()>) -> Result<()> {
        let Some((_, remote)) = self.remote.filter(|(settings, _)| settings.push) else {
            return Ok(());
        };
        let outcome = give(remote);
        self.job.cancel.check()?;
        let (source, server) = (self.label(), remote.server.url());
        match outcome {
            Ok(()) => self.job.reporter.info(&format!("Pushed {source} to {server}")),
            Err(error) => self.job.reporter.warn(&format!("Could not push {source} to {server}: {error}")),
        }
        Ok(())
    }

    fn label(&self) -> String {
        format!("the {} source at {}", self.source.kind, self.source.at)
    }
}
