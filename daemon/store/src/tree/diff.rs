//! The differences between two trees.

use std::collections::BTreeSet;

use super::TreeError;
use super::{Entry, File, STAGED_MTIME, Timestamp, Tree, join};

/// One path that differs. At least one side is there, and at most one is a directory.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub path: String,
    pub before: Option<Entry>,
    pub after: Option<Entry>,
}

impl Change {
    /// Whether nothing differs but a file's modification time.
    pub fn is_mtime_only(&self) -> bool {
        match (&self.before, &self.after) {
            (Some(Entry::File(old)), Some(Entry::File(new))) => File { mtime: new.mtime, ..*old } == *new,
            _ => false,
        }
    }
}

impl Tree {
    /// Every path that differs in `new`, found without entering equal subtrees. What a directory held
    /// comes before its removal, and what it holds after its creation.
    pub fn changes_to(&self, new: &Tree) -> Vec<Change> {
        let mut changes = Vec::new();
        compare(self, new, "", &mut changes);
        changes
    }

    /// Applies `changes` to this tree, over whatever it holds. `new_mtime` gives each new file its mtime.
    pub fn replay(
        &mut self,
        changes: &[Change],
        new_mtime: impl Fn(&Change, &File) -> Option<Timestamp>,
    ) -> Result<(), TreeError> {
        for change in changes {
            let path = &change.path;
            match (&change.after, self.get(path)) {
                (None, None) | (Some(Entry::Directory(_)), Some(Entry::Directory(_))) => {}
                (None, Some(_)) => self.remove(path, true)?,
                (Some(Entry::Directory(_)), _) => self.insert(path, Entry::Directory(Tree::default()))?,
                (Some(Entry::File(file)), _) => {
                    self.insert(path, Entry::File(File { mtime: new_mtime(change, file), ..*file }))?
                }
                (Some(link), _) => self.insert(path, link.clone())?,
            }
        }
        Ok(())
    }

    /// The tree that staging this one and capturing it again gives. That keeps no property but mtimes, and
    /// those only on request.
    pub fn as_captured(&self, with_mtimes: bool) -> Tree {
        let new_mtime = |mtime: Option<Timestamp>| {
            let Timestamp { seconds, nanos } = mtime.unwrap_or(STAGED_MTIME);
            with_mtimes.then(|| Timestamp::captured(seconds, nanos.into()))
        };
        self.map_mtimes(&new_mtime).unwrap_or_else(|| self.clone())
    }

    /// A copy with mapped mtimes and no other properties. `None` if nothing changes, so that such subtrees
    /// stay shared and keep their digests.
    fn map_mtimes(&self, new_mtime: &impl Fn(Option<Timestamp>) -> Option<Timestamp>) -> Option<Tree> {
        let is_plain = self.read_only().is_none() && self.0.original_bytes.is_none();
        let mut copy = (!is_plain || new_mtime(self.mtime()) != self.mtime()).then(|| self.clone());
        for (name, entry) in &self.0.entries {
            let changed = match entry {
                Entry::File(file) if new_mtime(file.mtime) != file.mtime => {
                    Some(Entry::File(File { mtime: new_mtime(file.mtime), ..*file }))
                }
                Entry::Directory(tree) => tree.map_mtimes(new_mtime).map(Entry::Directory),
                _ => None,
            };
            if let Some(entry) = changed {
                copy.get_or_insert_with(|| self.clone()).entries_mut().insert(name.clone(), entry);
            }
        }
        let mut copy = copy?;
        copy.node_mut().read_only = None;
        Some(copy.with_mtime(new_mtime(self.mtime())))
    }
}

fn compare(old: &Tree, new: &Tree, prefix: &str, changes: &mut Vec<Change>) {
    let differing = |one, other| differing(one, other).collect::<BTreeSet<_>>();
    let nothing = Tree::default();
    for name in differing(old, new).union(&differing(new, old)) {
        let (path, before, after) = (join(prefix, name), old.child(name), new.child(name));
        let change = Change { path: path.clone(), before: before.cloned(), after: after.cloned() };
        match (before.and_then(Entry::as_directory), after.and_then(Entry::as_directory)) {
            (Some(old), Some(new)) => compare(old, new, &path, changes),
            (Some(old), None) => {
                compare(old, &nothing, &path, changes);
                changes.push(change);
            }
            (None, Some(new)) => {
                changes.push(change);
                compare(&nothing, new, &path, changes);
            }
            (None, None) => changes.push(change),
        }
    }
}

fn differing<'a>(one: &'a Tree, other: &'a Tree) -> impl Iterator<Item = &'a str> {
    one.entries().filter(|(name, entry)| other.child(name) != Some(entry)).map(|(name, _)| name)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Digest;

    fn random_tree(random: &mut fastrand::Rng, levels: u32) -> Tree {
        let entry = |random: &mut fastrand::Rng| match random.u32(..if levels == 0 { 2 } else { 4 }) {
            0 => Entry::Symlink(random.u8(..2).to_string().into()),
            1 => Entry::File(File {
                digest: Digest::of(&[random.u8(..2)]),
                executable: random.bool(),
                mtime: random.bool().then_some(Timestamp { seconds: 1, nanos: 0 }),
            }),
            _ => Entry::Directory(random_tree(random, levels - 1)),
        };
        Tree::from_entries((0..3).map(|_| (random.u8(..4).to_string().into(), entry(random))))
    }

    #[test]
    fn replaying_the_changes_gives_the_new_tree() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (mut old, new) = (random_tree(&mut random, 3), random_tree(&mut random, 3));
            assert!(new.changes_to(&new.as_captured(false)).iter().all(Change::is_mtime_only));
            old.replay(&old.changes_to(&new), |_, file| file.mtime).unwrap();
            assert_eq!(old, new);
        }
    }
}
