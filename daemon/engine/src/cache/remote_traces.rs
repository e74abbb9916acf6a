//! Traces on the servers that hold a project's artifacts.
//!
//! Each element has one Remote Asset blob: its [`TracedBuilds`], as JSON. The recordings, written trees and
//! logs that this list names are in the server's CAS.
//!
//! Invariants:
//! - Any part may have expired or be damaged, which is a miss. No failure here is more than a warning.
//! - The asset refers only to the content of its latest build. A server may hide an asset once one of its
//!   references is gone, and the oldest build must not take the others with it.

use std::cell::OnceCell;
use std::sync::Arc;
use std::time::Duration;

use bstd_base::{Cancel, Reporter};
use bstd_remote::{Asset, Content, RemoteError, Server};
use bstd_store::{ArtifactName, Digest, StoreError};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::traces::{TracedBuild, TracedBuilds, TracedCommand};
use super::unreachable::UnreachableServers;
use super::{Cache, CacheAccess, RemoteCall, blob_content};
use crate::event::Invocation;

/// The start of an asset's name. Increase its version whenever a list can no longer be read as before.
const URN: &str = "urn:bstd:traces:1";
const MAX_LIST_BYTES: u64 = 4 << 20;
/// A longer duration is taken for damage, so that sums of them cannot overflow.
const MAX_DURATION: Duration = Duration::from_secs(365 * 24 * 3600);

/// The lists that the indexes have named for each asset, so that a request asks once.
pub(crate) type KnownLists = Mutex<FxHashMap<Asset, Vec<Digest>>>;

/// The servers that one project's traces come from or go to, as one request or job uses them.
pub(crate) struct TraceServers {
    pub indexes: Vec<Arc<Server>>,
    pub stores: Vec<Arc<Server>>,
    pub known_lists: Arc<KnownLists>,
    pub unreachable: Arc<UnreachableServers>,
    pub cache: Arc<Cache>,
    pub invocation: Arc<Invocation>,
    pub cancel: Cancel,
    pub reporter: Reporter,
}

fn asset(name: &ArtifactName) -> Asset {
    Asset { uris: vec![format!("{URN}:{}/{}", name.project(), name.element())], qualifiers: Vec::new() }
}

/// What stands in for a run of `command`.
fn result_content(command: &TracedCommand) -> Content {
    Content { blobs: command.log.into_iter().collect(), trees: vec![command.written] }
}

fn is_well_formed(command: &TracedCommand) -> bool {
    command.duration < MAX_DURATION && (command.is_integration || command.log.is_some())
}

impl TraceServers {
    /// Makes a call, unless the server is unreachable. `None` if it failed, or something has expired.
    fn call<T>(
        &self,
        server: &Server,
        call: impl FnOnce(&RemoteCall) -> Result<T, RemoteError>,
    ) -> Option<T> {
        let Self { cache, invocation, cancel, reporter, unreachable, .. } = self;
        let (access, url) =
            (CacheAccess { cache, config: &invocation.config, cancel, reporter }, server.url());
        if unreachable.contains(url) {
            return None;
        }
        match call(&RemoteCall::new(access)) {
            Ok(answer) => return Some(answer),
            Err(
                RemoteError::Cancelled | RemoteError::Missing(_) | RemoteError::Store(StoreError::Missing(_)),
            ) => {}
            Err(cause) if cause.is_unreachable() => unreachable.record_failure(access, url, &cause),
            Err(cause) => reporter.warn(&format!("Could not share traces with {url}: {cause}")),
        }
        None
    }

    /// Downloads `content` from the first server that has all of it. Returns whether one has.
    fn download(&self, content: &Content) -> bool {
        self.stores.iter().any(|store| self.call(store, |call| store.download(call, content)).is_some())
    }

    /// The lists of these artifacts' elements. Those that are not known yet are looked up together.
    pub fn look_up(&self, names: &[ArtifactName]) -> Vec<Digest> {
        let assets: Vec<_> = names.iter().map(asset).collect();
        let mut unknown = assets.clone();
        unknown.retain(|asset| !self.known_lists.lock().contains_key(asset));
        if !unknown.is_empty() {
            let mut lists = vec![Vec::new(); unknown.len()];
            for index in &self.indexes {
                let answers = self.call(index, |call| index.fetch_blobs(call, &unknown));
                for (lists, found) in lists.iter_mut().zip(answers.into_iter().flatten()) {
                    lists.extend(found.map(|found| found.digest));
                }
            }
            self.known_lists.lock().extend(unknown.into_iter().zip(lists));
        }
        let known = self.known_lists.lock();
        assets.iter().filter_map(|asset| known.get(asset)).flatten().copied().collect()
    }

    fn read_list(&self, digest: Digest) -> Option<TracedBuilds> {
        if digest.size() > MAX_LIST_BYTES || !self.download(&blob_content(digest)) {
            return None;
        }
        let list: TracedBuilds = serde_json::from_slice(&self.cache.store.read(&digest).ok()?).ok()?;
        list.builds.iter().flat_map(|build| &build.commands).all(is_well_formed).then_some(list)
    }

    /// Adds `build`, which made the artifact `name`, to each index's list.
    pub fn push(&self, name: &ArtifactName, build: &TracedBuild) {
        for index in &self.indexes {
            self.push_to(index, name, build);
        }
    }

    fn push_to(&self, index: &Server, name: &ArtifactName, build: &TracedBuild) -> Option<()> {
        let asset = asset(name);
        let found = self.call(index, |call| index.fetch_blob(call, &asset))?;
        let mut list = found.and_then(|found| self.read_list(found.digest)).unwrap_or_default();
        if list.that_made(name.key()).is_some_and(|known| known.commands == build.commands) {
            return Some(());
        }
        // Its other keys may be those of artifacts that stay on this machine.
        list.add(TracedBuild { keys: vec![name.key().to_owned()], ..build.clone() });
        let digest = self.cache.store.put_bytes(&serde_json::to_vec(&list).ok()?).ok()?;
        let references = build.content();
        let mut content = references.clone();
        content.blobs.push(digest);
        let mut is_stored = false;
        for store in &self.stores {
            is_stored |= self.call(store, |call| store.upload(call, &content)).is_some();
        }
        is_stored.then(|| self.call(index, |call| index.push_blob(call, &asset, digest, &references)))?
    }
}

/// The servers' traces for one build. Nothing is downloaded until a command asks.
pub(crate) struct RemoteTraces {
    servers: TraceServers,
    artifact: ArtifactName,
    builds: OnceCell<TracedBuilds>,
}

impl RemoteTraces {
    pub fn new(servers: TraceServers, artifact: ArtifactName) -> Self {
        Self { servers, artifact, builds: OnceCell::new() }
    }

    pub fn builds(&self) -> &TracedBuilds {
        self.builds.get_or_init(|| {
            let lists = self.servers.look_up(std::slice::from_ref(&self.artifact));
            let lists = lists.into_iter().filter_map(|digest| self.servers.read_list(digest));
            TracedBuilds { builds: lists.flat_map(|list| list.builds).collect() }
        })
    }

    /// The runs of the command with this `key`, the latest first. Downloads their recordings, in one batch.
    pub fn runs_of(&self, key: &str) -> Vec<&TracedCommand> {
        let commands = self.builds().builds.iter().flat_map(|build| &build.commands);
        let runs: Vec<_> = commands.filter(|command| command.key == key).collect();
        let recordings = Content { blobs: runs.iter().map(|it| it.recording).collect(), trees: Vec::new() };
        for store in &self.servers.stores {
            self.servers.call(store, |call| store.download_available(call, &recordings));
        }
        runs
    }

    /// Downloads what `command` wrote, and its log. Returns whether a server had both.
    pub fn download_result(&self, command: &TracedCommand) -> bool {
        self.servers.download(&result_content(command))
    }
}
