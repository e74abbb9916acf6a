//! Noticing changes by `stat`, where no watch can report them.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;

use super::ReadToken;

/// A second write this soon after the first may leave the same timestamps.
const CLOCK_TICK_SECONDS: i64 = 2;

#[derive(PartialEq)]
struct StatSignature {
    identity: (u64, u64, u32),
    contents: Option<(u64, [i64; 4])>,
}

impl StatSignature {
    /// With `listing`, the signature also covers a folder's timestamps, which change with its entries.
    fn new(metadata: &Metadata, listing: bool) -> Self {
        let times = [metadata.ctime(), metadata.ctime_nsec(), metadata.mtime(), metadata.mtime_nsec()];
        Self {
            identity: (metadata.dev(), metadata.ino(), metadata.mode()),
            contents: (listing || !metadata.is_dir()).then_some((metadata.len(), times)),
        }
    }

    fn is_too_recent(&self) -> bool {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs() as i64);
        self.contents.is_some_and(|(_, [changed, ..])| now - changed <= CLOCK_TICK_SECONDS)
    }
}

struct PolledPath {
    path: PathBuf,
    token: ReadToken,
    listing: bool,
    signature: Option<StatSignature>,
    trusted: bool,
}

/// The cached paths that no watch covers, each with the metadata that it was read with.
#[derive(Default)]
pub(super) struct PolledPaths {
    entries: Mutex<Vec<PolledPath>>,
    /// The number of entries, including those that a running check has taken out of the list.
    count: AtomicUsize,
    checks_begun: AtomicU64,
}

impl PolledPaths {
    fn add(&self, path: &Path, token: &ReadToken, metadata: Option<&Metadata>, listing: bool) {
        let signature = metadata.map(|metadata| StatSignature::new(metadata, listing));
        let trusted = !signature.as_ref().is_some_and(StatSignature::is_too_recent);
        self.count.fetch_add(1, SeqCst);
        self.entries.lock().push(PolledPath {
            path: path.to_owned(),
            token: token.clone(),
            listing,
            signature,
            trusted,
        });
    }

    pub fn add_entry(&self, path: &Path, token: &ReadToken, metadata: Option<&Metadata>) {
        self.add(path, token, metadata, false);
    }

    pub fn add_listing(&self, path: &Path, token: &ReadToken) {
        self.add(path, token, fs::symlink_metadata(path).ok().as_ref(), true);
    }

    pub fn len(&self) -> usize {
        self.count.load(SeqCst)
    }

    pub fn checks_begun(&self) -> u64 {
        self.checks_begun.load(SeqCst)
    }

    /// Calls `invalidate` for each path that may have changed. Calls must not overlap.
    pub fn check(&self, invalidate: impl Fn(&Path)) {
        self.checks_begun.fetch_add(1, SeqCst);
        let mut entries = std::mem::take(&mut *self.entries.lock());
        for entry in entries.iter().filter(|entry| entry.token.is_fresh()) {
            let now = fs::symlink_metadata(&entry.path).ok().map(|it| StatSignature::new(&it, entry.listing));
            match entry.listing {
                _ if entry.trusted && now == entry.signature => {}
                // No file has this name, so only what was derived from the listing is forgotten.
                true => invalidate(&entry.path.join("\0")),
                false => invalidate(&entry.path),
            }
        }
        self.count.fetch_sub(entries.extract_if(.., |entry| !entry.token.is_fresh()).count(), SeqCst);
        self.entries.lock().append(&mut entries);
    }
}
