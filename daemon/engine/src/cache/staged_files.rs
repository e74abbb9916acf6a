//! The files that a build staged, put together again from the layers of its report.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use bstd_store::{Digest, Entry, Store, Tree};

use super::build_reports::Layer;

/// As many symlinks as Linux follows for one path.
const MAX_SYMLINKS: usize = 40;

/// Trees by digest, each loaded once. `None` for one that has expired.
pub(crate) type LoadedTrees = HashMap<Digest, Option<Tree>>;

/// The layers of a sandbox, with their files. They are not merged, so each path still has its origin.
pub(crate) struct StagedFiles<'a> {
    pub layers: &'a [Layer],
    /// For each layer, its files at their place in an otherwise empty root. `None` if they have expired.
    roots: Vec<Option<Tree>>,
}

impl<'a> StagedFiles<'a> {
    pub fn load(store: &Store, layers: &'a [Layer], trees: &mut LoadedTrees) -> Self {
        let place = |layer: &Layer| {
            let mut root = Tree::default();
            if let Some(location) = &layer.location {
                let files = trees.entry(layer.files).or_insert_with(|| store.load_tree(&layer.files).ok());
                root.insert(location, Entry::Directory(files.clone()?)).ok()?;
            }
            Some(root)
        };
        Self { layers, roots: layers.iter().map(place).collect() }
    }

    /// The layers whose files have expired.
    pub fn expired(&self) -> impl Iterator<Item = &Layer> {
        self.layers.iter().zip(&self.roots).filter(|(_, root)| root.is_none()).map(|(layer, _)| layer)
    }

    /// Whether no expired layer could have had anything at or below `path`.
    pub fn knows(&self, path: &str) -> bool {
        let overlaps = |location: &String| {
            Path::new(path).starts_with(location) || Path::new(location).starts_with(path)
        };
        !self.expired().flat_map(|it| &it.location).any(overlaps)
    }

    fn entries<'s>(&'s self, path: &'s str) -> impl DoubleEndedIterator<Item = (usize, &'s Entry)> {
        self.roots
            .iter()
            .enumerate()
            .filter_map(move |(index, root)| Some((index, root.as_ref()?.get(path)?)))
    }

    /// The index of the layer that supplied `path`: the last for a file or link, the first for a directory.
    pub fn supplier(&self, path: &str) -> Option<usize> {
        let (last, entry) = self.entries(path).next_back()?;
        if entry.as_directory().is_some() { self.entries(path).next().map(|it| it.0) } else { Some(last) }
    }

    /// Each layer's part of a directory, with the layer's index. Empty parts are left out.
    pub fn parts<'s>(&'s self, directory: &'s str) -> impl Iterator<Item = (usize, Tree)> {
        let part = move |(index, root): (usize, &Option<Tree>)| {
            Some((index, root.as_ref()?.directory(directory).ok().filter(|it| !it.is_empty())?))
        };
        self.roots.iter().enumerate().filter_map(part)
    }

    pub fn names(&self, directory: &str) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        for (_, part) in self.parts(directory) {
            names.extend(part.entries().map(|(name, _)| name.to_owned()));
        }
        names
    }

    /// All that is below a directory. `None` if the layers conflict.
    pub fn merged(&self, directory: &str) -> Option<Tree> {
        let mut merged = Tree::default();
        self.parts(directory).try_for_each(|(_, part)| merged.import(&part, None).map(drop)).ok()?;
        Some(merged)
    }

    /// The paths that `path` stands for, each with no symlink among its parents: itself and, while that is a
    /// symlink, its target. They need not exist. The root is the empty string.
    pub fn resolve(&self, path: &str) -> Vec<String> {
        let reversed = |path: &str| -> Vec<String> {
            path.rsplit('/').filter(|name| !matches!(*name, "" | ".")).map(str::to_owned).collect()
        };
        let (mut pending, mut current, mut found, mut followed) =
            (reversed(path), String::new(), Vec::new(), 0);
        while let Some(name) = pending.pop() {
            if name == ".." {
                current.truncate(current.rfind('/').unwrap_or(0));
                continue;
            }
            let next = format!("{current}/{name}");
            let entry = self.entries(&next).next_back().map(|(_, entry)| entry.clone());
            match entry {
                Some(Entry::Symlink(target)) if followed < MAX_SYMLINKS => {
                    followed += 1;
                    found.extend(pending.is_empty().then_some(next));
                    pending.extend(reversed(&target));
                    if target.starts_with('/') {
                        current.clear();
                    }
                }
                _ => current = next,
            }
        }
        found.push(current);
        found
    }
}
