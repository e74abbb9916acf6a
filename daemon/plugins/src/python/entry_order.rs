//! The order in which a plugin meets a directory's entries.
//!
//! BuildStream lists a directory, and offers its entries to an import's filter, in the order that they were
//! added. A directory that was loaded whole has its folders, then its files, then its links, each sorted. A
//! [`Tree`] is always sorted by name, so the order is kept beside it.

use std::collections::HashMap;

use bstd_base::path_components;
use bstd_store::{Entry, Tree};

/// The order of one directory's entries, and of those below it. It may know of names that the directory
/// lacks. Those that it does not know come last, as if loaded.
#[derive(Clone, Default)]
pub(super) struct EntryOrder {
    /// The entries that the directory was loaded with. They move to `positions` at its first change.
    loaded: Option<Tree>,
    positions: HashMap<String, (usize, EntryOrder)>,
    next_position: usize,
}

impl EntryOrder {
    pub fn loaded(tree: Tree) -> Self {
        Self { loaded: Some(tree), ..Self::default() }
    }

    /// The order below `path`. Each name on the way that is new is added.
    pub fn at(&mut self, path: &str) -> &mut Self {
        path_components(path).into_iter().fold(self, Self::child)
    }

    pub fn remove(&mut self, path: &str) {
        let mut names = path_components(path);
        if let Some(last) = names.pop() {
            let parent = names.into_iter().fold(self, Self::child);
            parent.expand();
            parent.positions.remove(last);
        }
    }

    /// Records an import of `source`. A folder that is there already keeps its place; a file does not.
    pub fn import(&mut self, source: &Tree, source_order: &Self) {
        self.expand();
        for (name, entry) in source_order.sorted(source) {
            match (entry, self.positions.get_mut(name)) {
                (Entry::Directory(folder), Some((_, order))) => {
                    order.import(folder, source_order.below(name).unwrap_or(&Self::default()));
                }
                _ => self.append(name, entry),
            }
        }
    }

    /// The entries of `tree`, which is the directory that this is the order of.
    pub fn sorted<'a>(&self, tree: &'a Tree) -> Vec<(&'a str, &'a Entry)> {
        let mut entries: Vec<_> = tree.entries().collect();
        entries.sort_by_key(|(name, entry)| {
            let group = match entry {
                Entry::Directory(_) => 0,
                Entry::File(_) => 1,
                Entry::Symlink(_) => 2,
            };
            (self.positions.get(*name).map_or(usize::MAX, |(position, _)| *position), group)
        });
        entries
    }

    /// Every path in `tree`, each folder after its contents.
    pub fn paths(&self, tree: &Tree) -> Vec<String> {
        let mut paths = Vec::new();
        self.list(tree, "", &mut paths);
        paths
    }

    fn list(&self, tree: &Tree, prefix: &str, paths: &mut Vec<String>) {
        for (name, entry) in self.sorted(tree) {
            if let Entry::Directory(folder) = entry {
                self.below(name).unwrap_or(&Self::default()).list(folder, &format!("{prefix}{name}/"), paths);
            }
            paths.push(format!("{prefix}{name}"));
        }
    }

    fn below(&self, name: &str) -> Option<&Self> {
        self.positions.get(name).map(|(_, order)| order)
    }

    fn child(&mut self, name: &str) -> &mut Self {
        self.expand();
        self.next_position += 1;
        &mut self.positions.entry(name.to_owned()).or_insert((self.next_position, Self::default())).1
    }

    fn append(&mut self, name: &str, entry: &Entry) {
        self.next_position += 1;
        let below = Self { loaded: entry.as_directory().cloned(), ..Self::default() };
        self.positions.insert(name.to_owned(), (self.next_position, below));
    }

    fn expand(&mut self) {
        if let Some(tree) = self.loaded.take() {
            self.sorted(&tree).into_iter().for_each(|(name, entry)| self.append(name, entry));
        }
    }
}
