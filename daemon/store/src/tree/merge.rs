//! Combining and filtering whole trees.

use std::sync::Arc;

use super::TreeError;
use super::{Entry, Tree};

type Filter<'a> = &'a dyn Fn(&str) -> bool;

/// Where an import met existing entries.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImportReport {
    /// Files, symlinks and empty directories that were replaced.
    pub overwritten: Vec<String>,
    /// Files and symlinks that were left out, because a directory with contents was in the way.
    pub ignored: Vec<String>,
}

impl Tree {
    /// The entries whose relative path `keep` accepts, and the directories that lead to them.
    pub fn filtered(&self, keep: &dyn Fn(&str) -> bool) -> Tree {
        self.filter_below(&mut String::new(), keep)
    }

    /// Adds the entries of `source`, or those whose relative path `filter` accepts.
    ///
    /// Directories are merged. A directory that meets anything else, even a symlink to a
    /// directory, is an error whatever the filter says, and leaves the import half done.
    pub fn import(
        &mut self,
        source: &Tree,
        filter: Option<&dyn Fn(&str) -> bool>,
    ) -> Result<ImportReport, TreeError> {
        let mut import = Import { filter, path: String::new(), report: ImportReport::default() };
        import.merge(self, source)?;
        Ok(import.report)
    }

    /// Applies the differences from `before` to `after` to this tree. They win over its own changes.
    pub fn apply_changes(&mut self, before: &Tree, after: &Tree) {
        if before == after {
            return;
        }
        let entries = self.entries_mut();
        for (name, new) in &after.0.entries {
            let old = before.child(name);
            if old == Some(new) || entries.get(name) == Some(new) {
                continue;
            }
            if let (Some(Entry::Directory(ours)), Entry::Directory(new)) = (entries.get_mut(name), new) {
                ours.apply_changes(&old.and_then(Entry::as_directory).cloned().unwrap_or_default(), new);
            } else {
                entries.insert(name.clone(), new.clone());
            }
        }
        for (name, _) in before.entries().filter(|(name, _)| after.child(name).is_none()) {
            entries.remove(name);
        }
    }

    fn filter_below(&self, path: &mut String, keep: Filter) -> Tree {
        let mut kept = Vec::new();
        let mut unchanged = self.is_lossless_to_edit() && self.read_only().is_none();
        for (name, entry) in &self.0.entries {
            let parent = push_name(path, name);
            if let Entry::Directory(tree) = entry {
                let filtered = tree.filter_below(path, keep);
                unchanged &= Arc::ptr_eq(&filtered.0, &tree.0);
                if !filtered.is_empty() || keep(path) {
                    kept.push((name.clone(), Entry::Directory(filtered)));
                }
            } else if keep(path) {
                kept.push((name.clone(), entry.clone()));
            }
            path.truncate(parent);
        }
        if unchanged && kept.len() == self.len() { self.clone() } else { Tree::from_entries(kept) }
    }
}

struct Import<'a> {
    filter: Option<Filter<'a>>,
    /// The relative path of the entry at hand.
    path: String,
    report: ImportReport,
}

impl Import<'_> {
    fn merge(&mut self, target: &mut Tree, source: &Tree) -> Result<(), TreeError> {
        // BuildStream reports overlaps in this order.
        let passes: [fn(&Entry) -> bool; 3] = [
            |entry| matches!(entry, Entry::Directory(_)),
            |entry| matches!(entry, Entry::File(_)),
            |entry| matches!(entry, Entry::Symlink(_)),
        ];
        for in_pass in passes {
            for (name, entry) in source.0.entries.iter().filter(|(_, entry)| in_pass(entry)) {
                let parent = push_name(&mut self.path, name);
                match entry {
                    Entry::Directory(tree) => self.directory(target, name, tree)?,
                    _ => self.leaf(target, name, entry),
                }
                self.path.truncate(parent);
            }
        }
        Ok(())
    }

    fn directory(&mut self, target: &mut Tree, name: &Arc<str>, source: &Tree) -> Result<(), TreeError> {
        match target.child(name) {
            None => {
                let tree = match self.filter {
                    Some(keep) => source.filter_below(&mut self.path, keep),
                    None => source.clone(),
                };
                if !tree.is_empty() || self.is_wanted() {
                    target.entries_mut().insert(name.clone(), Entry::Directory(tree));
                }
            }
            Some(Entry::Directory(existing)) if !target.is_lossless_to_edit() => {
                let mut merged = existing.clone();
                self.merge(&mut merged, source)?;
                if merged != *existing {
                    target.entries_mut().insert(name.clone(), Entry::Directory(merged));
                }
            }
            Some(Entry::Directory(_)) => {
                if let Some(Entry::Directory(existing)) = target.entries_mut().get_mut(name) {
                    self.merge(existing, source)?;
                }
            }
            Some(other) => {
                return Err(TreeError::ImportConflict { path: self.path.clone(), kind: other.kind() });
            }
        }
        Ok(())
    }

    fn leaf(&mut self, target: &mut Tree, name: &Arc<str>, entry: &Entry) {
        if !self.is_wanted() {
            return;
        }
        if target.child(name).and_then(Entry::as_directory).is_some_and(|tree| !tree.is_empty()) {
            self.report.ignored.push(self.path.clone());
        } else if target.entries_mut().insert(name.clone(), entry.clone()).is_some() {
            self.report.overwritten.push(self.path.clone());
        }
    }

    fn is_wanted(&self) -> bool {
        self.filter.is_none_or(|keep| keep(&self.path))
    }
}

/// Extends a relative path, and returns the length that it had.
fn push_name(path: &mut String, name: &str) -> usize {
    let length = path.len();
    if length > 0 {
        path.push('/');
    }
    path.push_str(name);
    length
}
