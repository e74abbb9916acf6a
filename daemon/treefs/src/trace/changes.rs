//! What a command did to its tree, apart from all that it left alone.

use bstd_store::{Entry, Tree, TreeError};

/// The difference between two trees, in a form that needs neither.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Changes {
    /// The entries that are new or changed. A directory that is all new is shared with the result.
    pub written: Tree,
    /// The outermost paths that are gone.
    pub removed: Vec<String>,
}

impl Changes {
    pub fn between(before: &Tree, after: &Tree) -> Self {
        let mut removed = Vec::new();
        Self { written: subtract(before, after, "", &mut removed), removed }
    }

    pub fn apply(&self, before: &Tree) -> Result<Tree, TreeError> {
        let mut tree = before.clone();
        self.removed.iter().try_for_each(|path| tree.remove(path, true))?;
        Ok(overlay(&tree, &self.written))
    }
}

fn subtract(before: &Tree, after: &Tree, path: &str, removed: &mut Vec<String>) -> Tree {
    if before.is_empty() {
        return after.clone();
    }
    let gone = before.entries().filter(|(name, _)| after.child(name).is_none());
    removed.extend(gone.map(|(name, _)| format!("{path}/{name}")));
    Tree::from_entries(after.shared_entries().filter_map(|(name, new)| match (before.child(name), new) {
        (Some(old), _) if old == new => None,
        (Some(Entry::Directory(old)), Entry::Directory(new)) => {
            Some((name.clone(), Entry::Directory(subtract(old, new, &format!("{path}/{name}"), removed))))
        }
        _ => Some((name.clone(), new.clone())),
    }))
}

fn overlay(lower: &Tree, upper: &Tree) -> Tree {
    if upper.is_empty() || lower.is_empty() {
        return if upper.is_empty() { lower } else { upper }.clone();
    }
    let merged = upper.shared_entries().map(|(name, entry)| match (lower.child(name), entry) {
        (Some(Entry::Directory(lower)), Entry::Directory(upper)) => {
            (name.clone(), Entry::Directory(overlay(lower, upper)))
        }
        _ => (name.clone(), entry.clone()),
    });
    let kept = lower.shared_entries().map(|(name, entry)| (name.clone(), entry.clone()));
    Tree::from_entries(kept.chain(merged))
}
