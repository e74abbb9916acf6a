//! Where an element's refs are kept, and the edits that change them there.

use std::path::PathBuf;

use bstd_base::{Domain, Error, Provenance, Reason, Result};
use bstd_format::edit::{self, Edit, MappingPath, PathSegment};
use bstd_format::{Mapping, Node, OrderedMap};
use bstd_graph::{Definition, ElementId, ElementSource, Graph};
use bstd_plugins::RefStorage;
use bstd_plugins::elements::JUNCTION;
use serde_json::{Map, Value};

use crate::request::user_file;
use crate::scheduler::ChangedRef;

/// Gathers the changes to one element's refs, so that each file is written once.
pub(super) struct RefWriter<'a> {
    element: &'a Definition,
    /// The top-level project's refs file, which takes the refs of every project. `None` if refs are inline.
    refs_file: Option<PathBuf>,
    edits: OrderedMap<PathBuf, Vec<Edit>>,
    /// The position of the first source that has not been handled yet.
    next_position: usize,
}

fn is_behind_junction(at: &Provenance) -> bool {
    at.file().is_some_and(|file| file.junction.is_some())
}

/// The source's entry in the top-level project's refs file.
fn stored_entry(source: &ElementSource) -> Option<&Mapping> {
    match &source.reference {
        RefStorage::Stored(Some(entry)) if !is_behind_junction(&entry.at) => Some(entry),
        _ => None,
    }
}

impl<'a> RefWriter<'a> {
    pub fn new(graph: &'a Graph, id: ElementId) -> Self {
        let (element, toplevel) = (&graph[id].definition, &graph.projects[0]);
        let name = if element.kind() == JUNCTION { "junction.refs" } else { "project.refs" };
        let refs_file = toplevel.separate_refs.then(|| toplevel.directory.join(name));
        Self { element, refs_file, edits: OrderedMap::default(), next_position: 0 }
    }

    /// The mapping that the source's ref goes into.
    pub fn entry(&self, source: &ElementSource) -> Mapping {
        match self.refs_file {
            Some(_) => stored_entry(source).cloned().unwrap_or_default(),
            None => source.node.clone(),
        }
    }

    /// Plans to make the entry of the source at `position` hold `wanted`. Positions must increase.
    pub fn change(&mut self, position: usize, wanted: &Map<String, Value>) -> Result<ChangedRef> {
        let source = &self.element.sources[position];
        let entry = self.entry(source);
        (self.next_position..position).try_for_each(|passed| self.preserve(passed))?;
        self.next_position = position + 1;

        let mut change = ChangedRef {
            element: self.element.full_name.clone(),
            position,
            kind: source.kind.clone(),
            old: Map::new(),
            new: Map::new(),
            files: Vec::new(),
        };
        let removed = entry.keys().filter(|key| !wanted.contains_key(*key));
        for key in wanted.keys().map(String::as_str).chain(removed) {
            let old = entry.get(key).map(Node::to_json);
            let new = wanted.get(key).map(|value| Node::from_json(value).to_json());
            if old != new {
                let file = self.plan(position, &entry, key, new.clone())?;
                change.old.extend(old.map(|value| (key.to_owned(), value)));
                change.new.extend(new.map(|value| (key.to_owned(), value)));
                if !change.files.contains(&file) {
                    change.files.push(file);
                }
            }
        }
        Ok(change)
    }

    /// Copies a ref that a source has from its own project into the refs file. Otherwise the entry for a
    /// later source would leave a `{}` here, and hide that ref.
    fn preserve(&mut self, position: usize) -> Result<()> {
        let source = &self.element.sources[position];
        if self.refs_file.is_none() || stored_entry(source).is_some() {
            return Ok(());
        }
        let inherited: Vec<_> = match &source.reference {
            RefStorage::Stored(entry) => entry.iter().flat_map(Mapping::iter).collect(),
            RefStorage::Inline => source.node.iter().filter(|(key, _)| *key == "ref").collect(),
        };
        inherited.into_iter().try_for_each(|(key, value)| {
            self.plan(position, &Mapping::default(), key, Some(value.to_json())).map(drop)
        })
    }

    /// Adds an edit that sets or removes `key`, and returns the file that it is for.
    fn plan(&mut self, position: usize, entry: &Mapping, key: &str, value: Option<Value>) -> Result<PathBuf> {
        let (file, mapping) = match &self.refs_file {
            Some(file) if entry.at.is_synthetic() => (file.clone(), self.new_entry(position)?),
            _ => locate(entry, key, value.is_some())?,
        };
        self.edits.entry(file.clone()).or_default().push(Edit { mapping, key: key.to_owned(), value });
        Ok(file)
    }

    /// The place for a new entry: beside those of the element's other sources, which may be under a
    /// conditional.
    fn new_entry(&self, position: usize) -> Result<MappingPath> {
        let sibling = self.element.sources.iter().find_map(stored_entry);
        let sibling = sibling.map(|entry| MappingPath::of_mapping(&entry.at)).transpose()?;
        Ok(sibling.and_then(|anchor| anchor.absent_sibling(position)).unwrap_or_else(|| {
            let keys = ["projects", &self.element.project.name, &self.element.name];
            let keys = keys.into_iter().map(|key| PathSegment::Key(key.to_owned()));
            MappingPath::absent(keys.chain([PathSegment::Index(position)]).collect())
        }))
    }

    pub fn save(self, umask: u32) -> Result<()> {
        self.edits.iter().try_for_each(|(path, edits)| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            user_file::update(path, umask, |text| edit::apply(&name, text, edits)).map_err(|error| {
                error
                    .context(format_args!("Error saving source reference to '{}'", path.display()))
                    .in_domain(Domain::Source)
                    .reason(Reason::SaveRefError)
            })
        })
    }
}

/// Where `key` of a composed mapping is written, or would be added.
fn locate(entry: &Mapping, key: &str, is_set: bool) -> Result<(PathBuf, MappingPath)> {
    // A value that was included from another project can be overridden, though not removed.
    let written = entry.get(key).map(Node::at).filter(|at| !(is_set && is_behind_junction(at)));
    let at = written.unwrap_or(&entry.at);
    let Some(file) = at.file().filter(|file| file.junction.is_none()) else {
        return Err(Error::new(Domain::Source, "Cannot track source in a fragment from a junction")
            .reason(Reason::TrackingJunctionFragment)
            .context(at.file().map_or("", |file| &file.name))
            .pointing_at(at)
            .hint("With 'ref-storage: project.refs', this project can keep a ref of its own for it."));
    };
    let anchor = if written.is_some() { MappingPath::of_value(key, at) } else { MappingPath::of_mapping(at) };
    Ok((file.path.clone(), anchor?))
}
