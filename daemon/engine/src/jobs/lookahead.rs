//! Does the first steps of many waiting pulls together.
//!
//! One pull takes about ten round trips, and only `fetchers` pulls run at once. So a pull that finds others
//! waiting looks all their names up, and fetches their messages, their directories and the files of the small
//! ones in shared calls. The others then find most of their work done.
//!
//! Invariants:
//! - It only fills the CAS and remembers the index's answers. Each pull still checks, logs and writes its refs.
//! - After a failure it stops, and each pull makes its own calls.

use std::time::{Duration, Instant};

use bstd_remote::{Asset, Content, RemoteError, Server, Transfer};
use bstd_store::{Artifact, Digest, Store};

use crate::cache::artifact_content;
use crate::request::{Remotes, WaitingPulls};
use crate::scheduler::JobContext;

const MAX_ARTIFACTS: usize = 256;
/// The size up to which an artifact's files are fetched ahead.
const SMALL_BYTES: u64 = 256 << 10;
/// How long an index's answer is used. After that, someone may have pushed what it lacked.
const MAX_ANSWER_AGE: Duration = Duration::from_secs(60);
/// How long a pull waits for another that looks ahead, in steps between which it may be cancelled.
const WAIT_STEP: Duration = Duration::from_millis(50);
const WAIT_STEPS: usize = 60;

/// The first index's answer for `asset`, if looking ahead gave one.
pub(super) fn answer(
    context: &JobContext,
    call: &Transfer,
    remotes: &Remotes,
    asset: &Asset,
) -> Result<Option<Option<Digest>>, RemoteError> {
    let mut steps = (0..WAIT_STEPS).take_while(|_| context.cancel.check().is_ok());
    let (Some(index), Some(storage)) = (remotes.indexes.first(), remotes.stores.first()) else {
        return Ok(None);
    };
    let Some(mut answers) = steps.find_map(|_| remotes.waiting.answers.try_lock_for(WAIT_STEP)) else {
        return Ok(None);
    };
    let assets = take_batch(&remotes.waiting, asset, context.invocation.config.fetchers as usize);
    if !assets.is_empty() {
        let stop = |_: &RemoteError| remotes.waiting.assets.lock().clear();
        let found = index.fetch_blobs(call, &assets).inspect_err(stop)?;
        let digests: Vec<_> = found.into_iter().map(|found| Some(found?.digest)).collect();
        let without_files = remotes.waiting.without_files.lock().clone();
        let messages = assets
            .iter()
            .zip(&digests)
            .filter_map(|(asset, digest)| Some(((*digest)?, !without_files.contains(asset))));
        let messages: Vec<_> = messages.collect();
        answers.extend(assets.into_iter().zip(digests.iter().map(|digest| (*digest, Instant::now()))));
        let _ = fetch_small_parts(&context.cache.store, storage, call, &messages).inspect_err(stop);
    }
    Ok(answers.remove(asset).filter(|(_, time)| time.elapsed() < MAX_ANSWER_AGE).map(|(digest, _)| digest))
}

/// Takes `own` off the list. If more wait than can run at once, takes the next ones too, and returns them all.
fn take_batch(waiting: &WaitingPulls, own: &Asset, fetchers: usize) -> Vec<Asset> {
    let mut assets = waiting.assets.lock();
    let Some(own) = assets.iter().position(|it| it == own).and_then(|at| assets.remove(at)) else {
        return Vec::new();
    };
    if fetchers == 0 || assets.len() < fetchers {
        return Vec::new();
    }
    let count = assets.len().min(MAX_ARTIFACTS - 1);
    [own].into_iter().chain(assets.drain(..count)).collect()
}

/// `messages` are those of artifacts, each with whether its files are wanted.
fn fetch_small_parts(
    store: &Store,
    server: &Server,
    call: &Transfer,
    messages: &[(Digest, bool)],
) -> Result<(), RemoteError> {
    server.download_available(
        call,
        &Content { blobs: messages.iter().map(|(digest, _)| *digest).collect(), trees: Vec::new() },
    )?;
    let (mut content, mut whole) = (Content::default(), Vec::new());
    for (digest, wants_files) in messages {
        let Some(artifact) = store.read(digest).ok().and_then(|it| Artifact::decode(&it)) else { continue };
        let part = artifact_content(&artifact, false);
        whole.extend(artifact.files.filter(|_| *wants_files));
        content.blobs.extend(part.blobs.into_iter().filter(|blob| blob.size() <= SMALL_BYTES));
        content.trees.extend(part.trees);
    }
    server.download_available(call, &content)?;
    let files = whole.iter().filter_map(|root| Some(store.load_tree(root).ok()?.file_digests()));
    let small =
        files.filter(|files| files.iter().map(Digest::size).fold(0, u64::saturating_add) <= SMALL_BYTES);
    server.download_available(call, &Content { blobs: small.flatten().collect(), trees: Vec::new() })
}
