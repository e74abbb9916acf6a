//! Fetching and tracking a single source: by its kind, through a Remote Asset server, or both in turn.

use bstd_base::{Domain, Error, Reason, Result};
use bstd_format::Mapping;
use bstd_graph::ElementSource;
use bstd_graph::config::{AssetFetch, RemoteAssets};
use bstd_plugins::{PinnedContent, SourceJob, TrackOutcome, TrackingTarget};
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
    /// Fetches every source through its own plugin.
    pub fn native(job: &'a SourceJob<'a>) -> Self {
        Self { job, remote: None }
    }

    /// Uses the Remote Asset server that `bstd.yaml` configures, if any.
    pub fn of_job(context: &'a JobContext, job: &'a SourceJob<'a>) -> Self {
        let remote = context.settings.remote_assets.clone().map(|settings| {
            let server = context.cache.servers.get(&settings.server);
            (
                settings,
                AssetClient { server, context, call: RemoteCall::new(context.access()), store: job.store },
            )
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
        let pinned_asset = self.pinned_asset()?;
        let Some((PinnedContent::Commit(_), asset)) = &pinned_asset else {
            self.download_asset(pinned_asset, None)?;
            return plugin.stage(job, Tree::default());
        };
        if let Some(files) =
            self.try_server("fetch", Some(|remote: &AssetClient| remote.fetch_checkout(asset)))?
        {
            return Ok(files);
        }
        plugin.fetch(job, None)?;
        let files = plugin.stage(job, Tree::default())?;
        if asset_names::is_plain_checkout(&files) {
            self.push(|remote| remote.push_checkout(asset, &files))?;
        }
        Ok(files)
    }

    /// Fills the plugin's own mirror, so that it can stage. A server's checkout cannot do that.
    pub fn download(&self, previous: Option<&Tree>) -> Result<()> {
        self.download_asset(self.pinned_asset()?, previous)
    }

    pub fn track(&self, previous: Option<&Tree>, entry: &Mapping) -> Result<TrackOutcome> {
        let (job, plugin) = (self.job, &self.source.plugin);
        let followed = if self.server_to_fetch_from().is_some() {
            plugin.followed(job)?
        } else {
            TrackingTarget::Nothing
        };
        let branch = match followed {
            TrackingTarget::Nothing => return plugin.track(job, previous, entry),
            TrackingTarget::Branch(origin) => Some(asset_names::of_branch(&origin)),
            TrackingTarget::Other => None,
        };
        match self.try_server(
            "track",
            branch.map(|branch| move |remote: &AssetClient| remote.newest_commit(&branch)),
        )? {
            Some(commit) => plugin.track_to(job, &commit, entry),
            None => plugin.track(job, previous, entry),
        }
    }

    fn pinned_asset(&self) -> Result<Option<(PinnedContent, Asset)>> {
        let origin = if self.remote.is_some() { self.source.plugin.origin(self.job)? } else { None };
        Ok(origin.and_then(|origin| asset_names::of_pinned(&origin).map(|asset| (origin.wanted, asset))))
    }

    fn download_asset(
        &self,
        pinned_asset: Option<(PinnedContent, Asset)>,
        previous: Option<&Tree>,
    ) -> Result<()> {
        let file = match &pinned_asset {
            Some((PinnedContent::File { sha256, path }, asset)) => Some((asset, sha256, path)),
            _ => None,
        };
        let get = file
            .map(|(asset, sha256, path)| move |remote: &AssetClient| remote.fetch_file(asset, sha256, path));
        if self.try_server("download", get)?.is_some() {
            return Ok(());
        }
        self.source.plugin.fetch(self.job, previous)?;
        file.map_or(Ok(()), |(asset, sha256, path)| self.push(|remote| remote.push_file(asset, sha256, path)))
    }

    fn server_to_fetch_from(&self) -> Option<&'a (RemoteAssets, AssetClient<'a>)> {
        self.remote.filter(|(settings, _)| settings.fetch != AssetFetch::Native)
    }

    /// Makes `call` to the Remote Asset server, if one is configured. `None` means that the plugin must do
    /// the work.
    fn try_server<T>(
        &self,
        verb: &str,
        call: Option<impl FnOnce(&AssetClient) -> Result<T>>,
    ) -> Result<Option<T>> {
        let Some((settings, remote)) = self.server_to_fetch_from() else { return Ok(None) };
        if settings.fetch != AssetFetch::RemoteOnly && remote.is_unreachable() {
            return Ok(None);
        }
        let unsupported = || {
            Error::new(Domain::Source, "Only its own kind can do that").reason(Reason::RemoteAssetUnsupported)
        };
        let answer = call.ok_or_else(unsupported).and_then(|call| remote.record(call(remote)));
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

    fn push(&self, upload: impl FnOnce(&AssetClient) -> Result<()>) -> Result<()> {
        let Some((_, remote)) =
            self.remote.filter(|(settings, remote)| settings.push && !remote.is_unreachable())
        else {
            return Ok(());
        };
        let outcome = remote.record(upload(remote));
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
