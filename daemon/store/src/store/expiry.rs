//! Choosing what expires, and removing it.
//!
//! Each blob is charged to the most recently used ref that needs it. Removing refs oldest first
//! therefore frees exactly what each was charged, and breaks no ref that stays.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::fs;
use std::time::SystemTime;

use super::inventory::{Ref, RefTarget};
use super::lease::{FileTime, GcRoot, UseFeed};
use crate::error::Result;
use crate::file_system::remove_if_present;
use crate::{ArtifactName, Digest, Store};

/// How many of the blobs that no ref names make one group.
const BLOBS_PER_GROUP: usize = 512;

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
    /// What no ref names, but changed since the planner's lease began. Another process may yet name it.
    pub recent: Vec<ExpiryGroup>,
    pub pinned_bytes: u64,
    pub leased_bytes: u64,
    started: FileTime,
    new_uses: UseFeed<'a>,
    /// What has come into use since the plan was made.
    newly_used: Reachable,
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
    ///
    /// `kept_with` names further blobs that expire with an artifact, given its name by its strong key.
    pub fn plan_expiry(
        &self,
        is_pinned: impl Fn(&ArtifactName) -> bool,
        mut kept_with: impl FnMut(&ArtifactName) -> Vec<GcRoot>,
    ) -> Result<ExpiryPlan<'_>> {
        let started = FileTime::now();
        let (mut unassigned, mut changed) = (HashMap::new(), HashSet::new());
        for (digest, file) in self.blobs()? {
            unassigned.insert(digest, file.modified().ok());
            changed
                .extend(self.lease.filter(|lease| FileTime::ctime_of(&file) >= lease.start).map(|_| digest));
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
        let mut roots = |it: &Ref| {
            let Some(contents) = &it.contents else { return Vec::new() };
            contents.roots().chain(contents.strong_name.iter().flat_map(&mut kept_with)).collect()
        };
        let pinned_bytes = assign(None, pinned.iter().flat_map(&mut roots).collect()).bytes();
        let (used, new_uses) = self.leases.follow();
        let leased_bytes = assign(None, used).bytes();
        let mut named: Vec<_> = others
            .into_iter()
            .map(|it| {
                let roots = roots(&it);
                assign(Some(it), roots)
            })
            .collect();
        named.reverse();
        let recent = by_age(unassigned.extract_if(|blob, _| changed.contains(blob)).collect());
        Ok(ExpiryPlan {
            store: self,
            unnamed: by_age(unassigned),
            named,
            recent,
            pinned_bytes,
            leased_bytes,
            started,
            new_uses,
            newly_used: Reachable::default(),
        })
    }
}

fn by_age(blobs: HashMap<Digest, Option<SystemTime>>) -> Vec<ExpiryGroup> {
    let mut blobs = Vec::from_iter(blobs);
    blobs.sort_unstable_by_key(|(_, time)| *time);
    let group =
        |batch: &[(Digest, _)]| ExpiryGroup { owner: None, blobs: batch.iter().map(|(it, _)| *it).collect() };
    blobs.chunks(BLOBS_PER_GROUP).map(group).collect()
}

impl ExpiryPlan<'_> {
    pub fn bytes(&self) -> u64 {
        self.pinned_bytes
            + self.leased_bytes
            + self.unnamed.iter().chain(&self.named).chain(&self.recent).map(ExpiryGroup::bytes).sum::<u64>()
    }

    /// Removes those of the blobs that nobody has come to use meanwhile, and returns their bytes.
    pub fn remove_blobs(&mut self, group: &ExpiryGroup) -> Result<u64> {
        let mut freed = 0;
        self.store.invalidate_casd_disk_usage();
        for blob in &group.blobs {
            if self.remove_blob(blob)? {
                freed += blob.size();
            }
        }
        Ok(freed)
    }

    fn remove_blob(&mut self, blob: &Digest) -> Result<bool> {
        let (store, path) = (self.store, self.store.blob_path(blob));
        // A later ctime shows a use by another process.
        if store.blob_metadata(blob).is_none_or(|file| FileTime::ctime_of(&file) > self.started) {
            return Ok(false);
        }
        // Freeing a large file takes long. With it open, that happens on closing, when no lookup is waiting.
        let _open = fs::File::open(&path);
        while !self.newly_used.blobs.contains(blob) {
            match self
                .new_uses
                .unless_new_uses(|| remove_if_present(&path).inspect(|_| store.presence.clear()))
            {
                Ok(outcome) => return outcome,
                Err(roots) => drop(self.newly_used.extend(store, roots)),
            }
        }
        Ok(false)
    }

    /// Removes the group's ref if it is incomplete or unreadable and not in use. Returns whether it did.
    pub fn remove_ref(&self, group: &ExpiryGroup) -> Result<bool> {
        let Some(owner) = &group.owner else { return Ok(false) };
        if owner.contents.as_ref().is_some_and(|contents| self.store.is_complete(contents)) {
            return Ok(false);
        }
        // A job may have written it anew.
        let _no_writes = self.store.ref_removal.write();
        let is_idle = fs::metadata(&owner.path).is_ok_and(|file| FileTime::ctime_of(&file) < self.started);
        is_idle.then(|| self.store.remove_ref(owner)).transpose().map(|removed| removed.is_some())
    }
}

#[cfg(test)]
mod tests {
    use nix::time::ClockId;

    use crate::testing::store;
    use crate::{Digest, Entry, File, Store, Tree};

    /// A file's ctime may be ahead of the coarse clock, and expiry keeps a blob until that has caught up.
    fn wait_for_coarse_clock() {
        let written = ClockId::CLOCK_REALTIME.now().unwrap();
        while ClockId::CLOCK_REALTIME_COARSE.now().unwrap() < written {
            std::thread::yield_now();
        }
    }

    fn expire_all(store: &Store) {
        wait_for_coarse_clock();
        let mut expiry = store.plan_expiry(|_| false, |_| Vec::new()).unwrap();
        for group in std::mem::take(&mut expiry.unnamed) {
            expiry.remove_blobs(&group).unwrap();
        }
    }

    fn save_as_tree(store: &Store, text: &str) -> Digest {
        let file = File { digest: store.put_bytes(text.as_bytes()).unwrap(), executable: false, mtime: None };
        store.save_tree(&Tree::from_entries([("file".into(), Entry::File(file))])).unwrap()
    }

    #[test]
    fn a_lease_keeps_its_own_uses_and_no_others() {
        let (_folder, store) = store();
        let (long, short) = (store.lease(), store.lease());
        let own = long.store().put_bytes(b"own").unwrap();
        let (found, other) = (save_as_tree(short.store(), "found"), save_as_tree(short.store(), "other"));
        assert!(long.store().has_tree(&found) && short.store().has_tree(&other));
        drop(short);
        expire_all(&store);
        assert_eq!(
            [store.has_blob(&own), store.has_tree(&found), store.has_tree(&other)],
            [true, true, false]
        );
    }

    #[test]
    fn shared_trees_outlive_the_lease_that_made_them() {
        let (_folder, store) = store();
        let (request, job) = (store.lease(), store.lease());
        let (result, scratch) =
            (save_as_tree(job.store(), "result"), job.store().put_bytes(b"scratch").unwrap());
        job.share_with(&request);
        drop(job);
        expire_all(&store);
        assert!(store.has_tree(&result) && !store.has_blob(&scratch));
    }

    #[test]
    fn what_another_process_has_just_written_expires_last() {
        let (_folder, store) = store();
        let lease = store.lease();
        Store::open(store.root()).unwrap().put_bytes(b"new").unwrap();
        let expiry = lease.store().plan_expiry(|_| false, |_| Vec::new()).unwrap();
        assert_eq!((expiry.unnamed.len(), expiry.recent.len()), (0, 1));
    }

    #[test]
    fn a_blob_that_is_used_after_the_plan_was_made_stays() {
        let (_folder, store) = store();
        let [looked_up, reused, idle] = ["a", "b", "c"].map(|text| store.put_bytes(text.as_bytes()).unwrap());
        wait_for_coarse_clock();
        let mut expiry = store.plan_expiry(|_| false, |_| Vec::new()).unwrap();
        let groups = std::mem::take(&mut expiry.unnamed);
        assert_eq!(groups[0].bytes(), 3);
        let lease = store.lease();
        assert!(lease.store().has_blobs([looked_up].into_iter()) && lease.store().reuse_blob(&reused));
        assert_eq!(expiry.remove_blobs(&groups[0]).unwrap(), 1);
        assert_eq!([looked_up, reused, idle].map(|blob| store.has_blob(&blob)), [true, true, false]);
    }
}
