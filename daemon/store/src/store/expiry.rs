//! Choosing what expires, and removing it.
//!
//! Each blob is charged to the most recently used ref that needs it. Removing refs oldest first
//! therefore frees exactly what each was charged, and breaks no ref that stays.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::fs;
use std::time::SystemTime;

use super::inventory::{Ref, RefTarget};
use super::lease::{FileTime, GcRoot};
use crate::error::Result;
use crate::file_system::remove_if_present;
use crate::{ArtifactName, Digest, Store};

/// How many blobs are removed under one lock. Lookups wait meanwhile.
const BLOBS_PER_BATCH: usize = 512;

/// Blobs that expire together.
pub struct ExpiryGroup {
    owner: Option<Ref>,
    blobs: Vec<Digest>,
}

impl ExpiryGroup {
    /// What the group's ref names. `None` for blobs that no ref names.
    pub fn target(&self) -> Option<&RefTarget> {
        self.owner.as_ref().map(|it| &it.target)
    }

    pub fn bytes(&self) -> u64 {
        self.blobs.iter().map(Digest::size).sum()
    }
}

/// A view of the whole cache, in the order in which it would expire.
pub struct ExpiryPlan<'a> {
    store: &'a Store,
    /// What no ref names, the oldest first.
    pub unnamed: Vec<ExpiryGroup>,
    /// The least recently used first.
    pub named: Vec<ExpiryGroup>,
    pub pinned_bytes: u64,
    pub leased_bytes: u64,
    leased: Reachable,
}

/// The blobs that some roots lead to.
#[derive(Default)]
struct Reachable {
    blobs: HashSet<Digest>,
    /// The directories that were entered. `blobs` cannot tell, since a file can hold the same bytes as a
    /// directory.
    directories: HashSet<Digest>,
}

impl Reachable {
    /// Adds all that `roots` lead to, and returns the blobs that are new.
    fn extend(&mut self, store: &Store, roots: impl IntoIterator<Item = GcRoot>) -> Vec<Digest> {
        let (mut pending, mut new) = (Vec::from_iter(roots), Vec::new());
        while let Some(root) = pending.pop() {
            let (GcRoot::Blob(digest) | GcRoot::Tree(digest)) = root;
            new.extend(self.blobs.insert(digest).then_some(digest));
            if root == GcRoot::Tree(digest)
                && !self.directories.contains(&digest)
                && let Ok(listing) = store.read_listing(&digest)
            {
                self.directories.insert(digest);
                pending.extend(listing.files().copied().map(GcRoot::Blob));
                pending.extend(listing.directories().copied().map(GcRoot::Tree));
            }
        }
        new
    }
}

impl Store {
    /// Lists the whole cache and sorts it into groups. Nothing is removed yet.
    pub fn plan_expiry(&self, is_pinned: impl Fn(&ArtifactName) -> bool) -> Result<ExpiryPlan<'_>> {
        let since = self.leases.block_removals().oldest();
        let mut leased_blobs = Vec::new();
        let mut unassigned = HashMap::new();
        for (digest, file) in self.blobs()? {
            unassigned.insert(digest, file.modified().ok());
            leased_blobs.extend(changed_since(&file, since).then_some(GcRoot::Blob(digest)));
        }
        let mut refs = self.refs()?;
        refs.sort_by_cached_key(|it| {
            let used = it.contents.as_ref().and_then(|it| *unassigned.get(&it.files?)?);
            Reverse(used.max(fs::metadata(&it.path).and_then(|file| file.modified()).ok()))
        });
        let (pinned, others): (Vec<_>, Vec<_>) = refs
            .into_iter()
            .partition(|it| matches!(&it.target, RefTarget::Artifact(_, name) if is_pinned(name)));
        let mut reachable = Reachable::default();
        let mut assign = |owner: Option<Ref>, roots: Vec<GcRoot>| {
            let mut blobs = reachable.extend(self, roots);
            blobs.retain(|blob| unassigned.remove(blob).is_some());
            ExpiryGroup { owner, blobs }
        };
        let roots = |it: &Ref| Vec::from_iter(it.contents.iter().flat_map(|contents| contents.roots()));
        let pinned_bytes = assign(None, pinned.iter().flat_map(roots).collect()).bytes();
        let leased_bytes = assign(None, [leased_blobs, self.leases.used_roots()].concat()).bytes();
        let mut named: Vec<_> = others
            .into_iter()
            .map(|it| {
                let roots = roots(&it);
                assign(Some(it), roots)
            })
            .collect();
        named.reverse();
        Ok(ExpiryPlan {
            store: self,
            unnamed: by_age(unassigned),
            named,
            pinned_bytes,
            leased_bytes,
            leased: Reachable::default(),
        })
    }
}

fn changed_since(file: &fs::Metadata, start: Option<FileTime>) -> bool {
    start.is_some_and(|start| FileTime::ctime_of(file) >= start)
}

fn by_age(blobs: HashMap<Digest, Option<SystemTime>>) -> Vec<ExpiryGroup> {
    let mut blobs = Vec::from_iter(blobs);
    blobs.sort_unstable_by_key(|(_, time)| *time);
    let group =
        |batch: &[(Digest, _)]| ExpiryGroup { owner: None, blobs: batch.iter().map(|(it, _)| *it).collect() };
    blobs.chunks(BLOBS_PER_BATCH).map(group).collect()
}

impl ExpiryPlan<'_> {
    pub fn bytes(&self) -> u64 {
        self.pinned_bytes
            + self.leased_bytes
            + self.unnamed.iter().chain(&self.named).map(ExpiryGroup::bytes).sum::<u64>()
    }

    /// Removes those of the blobs that nobody has come to use meanwhile, and returns their bytes.
    pub fn remove_blobs(&mut self, group: &ExpiryGroup) -> Result<u64> {
        let (store, mut freed) = (self.store, 0);
        for batch in group.blobs.chunks(BLOBS_PER_BATCH) {
            // Most of the reading is done before anybody is kept waiting.
            self.leased.extend(store, store.leases.used_roots());
            let leases = store.leases.lock_exclusive();
            self.leased.extend(store, store.leases.used_roots());
            store.presence.clear();
            store.invalidate_casd_disk_usage();
            for blob in batch.iter().filter(|blob| !self.leased.blobs.contains(blob)) {
                let is_idle =
                    store.blob_metadata(blob).is_some_and(|file| !changed_since(&file, leases.oldest()));
                if is_idle && remove_if_present(&store.blob_path(blob))? {
                    freed += blob.size();
                }
            }
        }
        Ok(freed)
    }

    /// Removes the group's ref if it is incomplete or unreadable and not in use. Returns whether it did.
    pub fn remove_ref(&self, group: &ExpiryGroup) -> Result<bool> {
        let Some(owner) = &group.owner else { return Ok(false) };
        if owner.contents.as_ref().is_some_and(|contents| self.store.is_complete(contents)) {
            return Ok(false);
        }
        // A job may have written it anew.
        let leases = self.store.leases.lock_exclusive();
        let is_idle = fs::metadata(&owner.path).is_ok_and(|file| !changed_since(&file, leases.oldest()));
        is_idle.then(|| self.store.remove_ref(owner)).transpose().map(|removed| removed.is_some())
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::store;

    #[test]
    fn a_blob_that_is_used_after_the_plan_was_made_stays() {
        let (_folder, store) = store();
        let [looked_up, reused, idle] = ["a", "b", "c"].map(|text| store.put_bytes(text.as_bytes()).unwrap());
        let mut expiry = store.plan_expiry(|_| false).unwrap();
        let groups = std::mem::take(&mut expiry.unnamed);
        assert_eq!(groups[0].bytes(), 3);
        let written = crate::store::lease::FileTime::ctime_of(&store.blob_metadata(&idle).unwrap());
        let _lease = std::iter::repeat_with(|| store.lease())
            .find(|_| store.leases.block_removals().oldest() > Some(written))
            .unwrap();
        assert!(store.has_blobs([looked_up].into_iter()) && store.reuse_blob(&reused));
        assert_eq!(expiry.remove_blobs(&groups[0]).unwrap(), 1);
        assert_eq!([looked_up, reused, idle].map(|blob| store.has_blob(&blob)), [true, true, false]);
    }
}
