//! Changes keys of a YAML file, and no other byte of it. Tracking writes refs with this.
//!
//! - An [`MappingPath`] identifies a mapping by its path from the root, and records what it held when it was
//!   loaded.
//! - An [`Edit`] sets or removes one key of such a mapping.
//!
//! [`apply`] parses the file as it is now, checks each anchor, and makes the edits on plain data. `layout`
//! then finds the byte range of each value, `splice` compares the text with the wanted data and replaces what
//! differs, and `render` writes the new values in the style around them.
//!
//! Invariants:
//! - An edit is refused if someone else has changed its mapping since it was loaded.
//! - The result is parsed again, and is refused unless it equals the wanted data.

mod layout;
mod render;
mod splice;
#[cfg(test)]
mod tests;

use bstd_base::{Domain, Error, Provenance, Result};
use serde_json::{Map, Value};

use crate::conditions::CONDITIONAL;
use crate::{Mapping, Node, parse_str};

/// One segment of a path from the root of a file to a value.
#[derive(Clone, Debug, PartialEq)]
pub enum PathSegment {
    Key(String),
    Index(usize),
}

/// A mapping in a file, identified by its path, so that it is found again after lines have moved.
#[derive(Clone, Debug)]
pub struct MappingPath {
    /// The path to the nearest mapping that is not itself the body of a conditional.
    owner: Vec<PathSegment>,
    /// The rest of the path, from `owner` through any conditionals.
    branch: Vec<PathSegment>,
    /// What the owner held when the file was loaded; `None` if it was not there.
    loaded: Option<Value>,
}

/// Sets a key, or without a value removes it.
#[derive(Clone, Debug)]
pub struct Edit {
    pub mapping: MappingPath,
    pub key: String,
    pub value: Option<Value>,
}

impl MappingPath {
    /// The mapping that starts at `at`.
    pub fn of_mapping(at: &Provenance) -> Result<Self> {
        Self::search(at, &|mapping| mapping.at == *at)
    }

    /// The mapping in which the value of `key` starts at `at`.
    pub fn of_value(key: &str, at: &Provenance) -> Result<Self> {
        Self::search(at, &|mapping| mapping.get(key).is_some_and(|value| value.at() == at))
    }

    /// A mapping that is yet to be made, with all that leads to it. Gaps in lists become `{}`.
    pub fn absent(path: Vec<PathSegment>) -> Self {
        Self { owner: path, branch: Vec::new(), loaded: None }
    }

    /// An item that is yet to be made in the list that holds this mapping.
    pub fn absent_sibling(mut self, index: usize) -> Option<Self> {
        let PathSegment::Index(position) = self.owner.last_mut()? else { return None };
        *position = index;
        Some(Self::absent(self.owner))
    }

    fn search(at: &Provenance, wanted: &dyn Fn(&Mapping) -> bool) -> Result<Self> {
        let lost = || Error::new(Domain::Load, "The value is not written in any file").at(at);
        let file = at.file().ok_or_else(lost)?;
        let root = Node::Mapping(crate::parse::parse_shared(file)?);
        let mut owner = path_to(&root, wanted).ok_or_else(lost)?;
        let mut length = owner.len();
        while matches!(&owner[..length], [.., PathSegment::Key(key), PathSegment::Index(_), PathSegment::Key(_)] if key == CONDITIONAL)
        {
            length -= 3;
        }
        let branch = owner.split_off(length);
        Ok(Self { loaded: follow(&root.to_json(), &owner).cloned(), owner, branch })
    }
}

impl Edit {
    /// Whether the mapping in `root` is as it was loaded. The keys that `batch` changes may differ in
    /// other branches of its conditionals, and may have their new values already.
    fn is_applicable(&self, root: &Value, batch: &[Edit]) -> bool {
        let MappingPath { owner, branch, loaded } = &self.mapping;
        let empty = Value::Object(Map::new());
        let Some(now) = follow(root, owner).or(loaded.is_none().then_some(&empty)) else { return false };
        let loaded = loaded.as_ref().unwrap_or(&empty);
        let edited = |key: &str| batch.iter().any(|edit| edit.mapping.owner == *owner && edit.key == key);
        let value_in = |owner: &Value| follow(owner, branch)?.get(&self.key).cloned();
        without(now, &edited) == without(loaded, &edited)
            && [value_in(loaded), self.new_value()].contains(&value_in(now))
    }

    /// The new value as parsing will give it back, with every scalar as text.
    fn new_value(&self) -> Option<Value> {
        self.value.as_ref().map(|value| Node::from_json(value).to_json())
    }

    fn apply(&self, root: &mut Value) -> Option<()> {
        let mut path = self.mapping.owner.iter().chain(&self.mapping.branch);
        let entries = path.try_fold(root, make_step)?.as_object_mut()?;
        match self.new_value() {
            Some(value) => entries.insert(self.key.clone(), value),
            None => entries.shift_remove(&self.key),
        };
        Some(())
    }
}

/// The text of the file called `name`, as it is now, with `edits` made. Refuses to change a mapping that
/// someone else has changed since it was loaded.
pub fn apply(name: &str, text: &str, edits: &[Edit]) -> Result<String> {
    let current = parse_str(name, text)?.to_json();
    let mut wanted = current.clone();
    for edit in edits {
        if !edit.is_applicable(&current, edits) || edit.apply(&mut wanted).is_none() {
            let message = format!("The entry that is to hold '{}' has changed since it was loaded", edit.key);
            return Err(Error::new(Domain::Load, message).hint("Run the command again."));
        }
    }
    splice::rewrite(text, &wanted)
        .filter(|result| parse_str(name, result).is_ok_and(|root| root.to_json() == wanted))
        .ok_or_else(|| Error::new(Domain::Load, "The file is laid out in a way that cannot be edited safely"))
}

fn path_to(node: &Node, wanted: &dyn Fn(&Mapping) -> bool) -> Option<Vec<PathSegment>> {
    let (step, mut rest) = match node {
        Node::Scalar(_) => return None,
        Node::Mapping(mapping) if wanted(mapping) => return Some(Vec::new()),
        Node::Mapping(mapping) => mapping.iter().find_map(|(key, value)| {
            path_to(value, wanted).map(|rest| (PathSegment::Key(key.to_owned()), rest))
        })?,
        Node::Sequence(items) => (0..)
            .zip(items.iter())
            .find_map(|(index, item)| Some((PathSegment::Index(index), path_to(item, wanted)?)))?,
    };
    rest.insert(0, step);
    Some(rest)
}

fn follow<'a>(root: &'a Value, path: &[PathSegment]) -> Option<&'a Value> {
    path.iter().try_fold(root, |value, step| match step {
        PathSegment::Key(key) => value.get(key),
        PathSegment::Index(index) => value.get(index),
    })
}

/// Takes a step, making what is missing. `None` if other data is in the way.
fn make_step<'a>(value: &'a mut Value, step: &PathSegment) -> Option<&'a mut Value> {
    let vacant = *value == "" || value.as_object().is_some_and(Map::is_empty);
    match step {
        PathSegment::Key(key) => {
            if vacant {
                *value = Map::new().into();
            }
            Some(value.as_object_mut()?.entry(key).or_insert_with(|| Map::new().into()))
        }
        PathSegment::Index(index) => {
            if vacant {
                *value = Value::Array(Vec::new());
            }
            let items = value.as_array_mut()?;
            items.resize(items.len().max(index + 1), Map::new().into());
            items.get_mut(*index)
        }
    }
}

fn without(value: &Value, dropped: &dyn Fn(&str) -> bool) -> Value {
    match value {
        Value::Object(entries) => entries
            .iter()
            .filter(|(key, _)| !dropped(key))
            .map(|(key, value)| (key.as_str(), without(value, dropped)))
            .collect(),
        Value::Array(items) => items.iter().map(|item| without(item, dropped)).collect(),
        scalar => scalar.clone(),
    }
}
