//! What one editor call reads in place of the disk, and what it notes while it loads.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Key, Provenance};
use bstd_format::{Mapping, Node, Scalar, Sequence};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::document::Document;

/// Removes an invalid node from a parsed file, so that loading gets as far as the next error.
#[derive(Clone, PartialEq)]
pub struct Repair {
    pub at: Provenance,
    /// With a name, only the references to that variable go. Otherwise the whole node does.
    pub variable: Option<String>,
}

/// An editor's unsaved buffers, and what a load records for the editor while it reads them.
#[derive(Default)]
pub struct Overlay {
    /// Unsaved text, keyed by [`real_path`].
    pub buffers: FxHashMap<PathBuf, Arc<str>>,
    pub repairs: Mutex<Vec<Repair>>,
    /// The keys that repairs have taken out.
    pub removed_keys: Mutex<Vec<String>>,
    /// Each include that was followed, and its file.
    pub includes: Mutex<Vec<(Provenance, PathBuf)>>,
    /// Each list that replaced an inherited one without a list directive, and the list that it replaced.
    pub replaced_lists: Mutex<Vec<(Sequence, Sequence)>>,
}

/// `path` with symlinks resolved as far as it exists.
pub fn real_path(path: &Path) -> PathBuf {
    let resolved = |start: &Path| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?));
    bstd_base::normalize(path.ancestors().find_map(resolved).as_deref().unwrap_or(path))
}

impl Overlay {
    pub(crate) fn repaired(&self, mut document: Document) -> Document {
        let path = document.root.at.file().map(|file| file.path.clone());
        for repair in self.repairs.lock().iter() {
            if repair.at.file().map(|file| &file.path) == path.as_ref() {
                repair.apply_to_mapping(&mut document.root, &mut self.removed_keys.lock());
                document.hash =
                    Fingerprint::default().add(document.hash).add(Key::of(&document.root.to_json())).finish();
            }
        }
        document
    }
}

impl Repair {
    fn apply_to_mapping(&self, mapping: &mut Mapping, removed: &mut Vec<String>) {
        mapping.entries_mut().retain(|key, value| {
            let had_includes =
                key.as_ref() == "(@)" && matches!(value, Node::Sequence(names) if !names.is_empty());
            // The loader takes an empty list of includes for an ordinary key.
            let kept = self.apply_to_node(value, removed)
                && !(had_includes && matches!(value, Node::Sequence(names) if names.is_empty()));
            removed.extend((!kept).then(|| key.to_string()));
            kept
        });
    }

    fn apply_to_node(&self, node: &mut Node, removed: &mut Vec<String>) -> bool {
        if self.variable.is_none() && self.is_at(node) {
            keys_below(node, removed);
            return false;
        }
        match (node, &self.variable) {
            (Node::Scalar(scalar), Some(name)) if scalar.at == self.at => {
                *scalar = Scalar::new(&scalar.text.replace(&format!("%{{{name}}}"), name), scalar.at.clone());
            }
            (Node::Scalar(_), _) => {}
            (Node::Sequence(items), _) => {
                items.items_mut().retain_mut(|item| self.apply_to_node(item, removed))
            }
            (Node::Mapping(mapping), _) => self.apply_to_mapping(mapping, removed),
        }
        true
    }

    /// Whether `node` is the one to remove. Composition gives a mapping the position of a conditional's body,
    /// so those positions match too.
    fn is_at(&self, node: &Node) -> bool {
        let Node::Mapping(mapping) = node else { return *node.at() == self.at };
        let conditionals =
            mapping.list("(?)").unwrap_or_default().iter().filter_map(|it| it.mapping("").ok());
        mapping.at == self.at || conditionals.flat_map(Mapping::iter).any(|(_, applied)| self.is_at(applied))
    }
}

fn keys_below(node: &Node, keys: &mut Vec<String>) {
    match node {
        Node::Scalar(_) => {}
        Node::Sequence(items) => items.iter().for_each(|item| keys_below(item, keys)),
        Node::Mapping(mapping) => mapping.iter().for_each(|(key, value)| {
            keys.push(key.to_owned());
            keys_below(value, keys);
        }),
    }
}
