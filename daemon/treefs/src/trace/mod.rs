//! What a command asked of its staged tree, with the answers; and what it changed.
//!
//! - A [`Trace`] has a record for each directory that the command entered, and in it one for each name that it
//!   asked about. `record` makes it from what the inode table observed.
//! - [`Trace::first_difference`] asks the same [`Question`]s of another tree. Recording and checking get their
//!   answers from the same functions, in `answers`.
//! - [`Changes`] are what the command did to its tree, in a form that can be laid over another.
//!
//! The kernel answers `stat` by itself from what a lookup gave it, so a lookup counts as reading all the
//! attributes. Among them are the inode number and a directory's size. Those follow from how many entries each
//! entered directory has, and from each name's position, so both are in the trace.
//!
//! Invariants:
//! - If a tree gives every answer of a trace, the file system would give the command the same replies for it.
//! - All of a staged entry is in the trace if the command changed, moved, linked or removed it. So its
//!   [`Changes`] hold nothing that could differ in such a tree.
//! - Checking reads directories alone, and never a file's data.

mod answers;
mod changes;
#[cfg(test)]
mod property_tests;
mod record;

pub use changes::Changes;

use bstd_store::{Entry, Tree};
use prost::Message;

use answers::Places;

/// A kind of thing that a command can learn about a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Question {
    /// Whether the name exists.
    Absence,
    /// What kind of entry it is, and its position among those beside it, which gives its inode number.
    Place,
    /// A file's size, mode and mtime, or a link's length.
    Attributes,
    /// A file's data.
    Data,
    /// Where a link points.
    Target,
    /// How many entries a directory has, which gives its size; and its mtime, and whether it may be changed.
    Shape,
    /// The names and kinds of a directory's entries.
    Listing,
    /// All that is below a directory that was moved or replaced.
    Subtree,
}

/// The first answer in which a tree departs from a trace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    /// Absolute. For a [`Question::Shape`] or [`Question::Listing`] it is the directory's.
    pub path: String,
    pub question: Question,
}

/// A path that a command found in its tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SeenPath {
    /// Absolute, and free of symlinks.
    pub path: String,
    pub usage: Usage,
}

/// What a command did with a path. Each says more than those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Usage {
    Entered,
    Listed,
    /// It looked a file or link up, and so may know its attributes.
    LookedUp,
    /// It read, changed, moved or removed a file or link.
    Read,
    /// It moved or replaced a directory, with all that is below it.
    MovedWhole,
}

/// The questions that one command asked, with their answers. The numbers of the fields are stored and shared.
#[derive(Clone, PartialEq, Message)]
pub struct Trace {
    /// The root comes first, and each directory before those in it.
    #[prost(message, repeated, tag = "1")]
    directories: Vec<SeenDirectory>,
}

#[derive(Clone, PartialEq, Message)]
struct SeenDirectory {
    /// A directory with this hash gives all answers at and below it.
    #[prost(bytes, tag = "1")]
    hash: Vec<u8>,
    #[prost(bool, tag = "2")]
    is_whole: bool,
    #[prost(bytes, optional, tag = "3")]
    shape: Option<Vec<u8>>,
    #[prost(bytes, optional, tag = "4")]
    listing: Option<Vec<u8>>,
    #[prost(string, repeated, tag = "5")]
    absent: Vec<String>,
    #[prost(message, repeated, tag = "6")]
    entries: Vec<SeenEntry>,
}

#[derive(Clone, PartialEq, Message)]
struct SeenEntry {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(uint64, optional, tag = "2")]
    place: Option<u64>,
    #[prost(bytes, optional, tag = "3")]
    attributes: Option<Vec<u8>>,
    #[prost(bytes, optional, tag = "4")]
    data: Option<Vec<u8>>,
    #[prost(string, optional, tag = "5")]
    target: Option<String>,
    /// The index of the directory's own record.
    #[prost(uint32, optional, tag = "6")]
    directory: Option<u32>,
}

impl Trace {
    /// Whether the records form a tree. One that was read from a store must be checked before any other use.
    pub fn is_well_formed(&self) -> bool {
        let mut is_reached = vec![false; self.directories.len()];
        let children = self.directories.iter().enumerate().flat_map(|(parent, directory)| {
            directory.entries.iter().filter_map(move |entry| Some((parent, entry.directory? as usize)))
        });
        let mut children = children.map(|(parent, child)| {
            child > parent && is_reached.get_mut(child).is_some_and(|it| !std::mem::replace(it, true))
        });
        !self.directories.is_empty() && children.all(|is_new| is_new)
    }

    /// `None` if the command would do the same in `root`. Differences in files come before those that only
    /// concern a directory, since they say more.
    pub fn first_difference(&self, root: &Tree) -> Option<Difference> {
        let (mut pending, mut vague) = (vec![(0, String::new(), root)], None);
        while let Some((index, path, tree)) = pending.pop() {
            let seen = &self.directories[index];
            if seen.hash == tree.digest().hash() {
                continue;
            }
            let at = |name: &str, question| Difference { path: format!("{path}/{name}"), question };
            if let Some(name) = seen.absent.iter().find(|name| tree.child(name).is_some()) {
                return Some(at(name, Question::Absence));
            }
            vague = vague
                .or_else(|| Some(Difference { path: absolute(&path), question: seen.difference(tree)? }));
            let places = Places::of(tree);
            for entry in &seen.entries {
                let Some(found) = tree.child(&entry.name) else {
                    return Some(at(&entry.name, Question::Absence));
                };
                if let Some(question) = entry.difference(found) {
                    return Some(at(&entry.name, question));
                }
                if entry.place.is_some_and(|place| !places.holds(place, &entry.name)) {
                    vague = vague.or_else(|| Some(at(&entry.name, Question::Place)));
                }
                if let (Some(index), Entry::Directory(below)) = (entry.directory, found) {
                    pending.push((index as usize, format!("{path}/{}", entry.name), below));
                }
            }
        }
        vague
    }

    /// All that the command found, with each directory before what is in it.
    pub fn paths(&self) -> Vec<SeenPath> {
        let (mut pending, mut paths) = (vec![(0, String::new())], Vec::new());
        while let Some((index, folder)) = pending.pop() {
            let seen = &self.directories[index];
            let usage = match seen {
                SeenDirectory { is_whole: true, .. } => Usage::MovedWhole,
                SeenDirectory { listing: Some(_), .. } => Usage::Listed,
                _ => Usage::Entered,
            };
            paths.push(SeenPath { path: absolute(&folder), usage });
            for entry in &seen.entries {
                let path = format!("{folder}/{}", entry.name);
                let is_read = entry.data.is_some() || entry.target.is_some();
                match entry.directory {
                    Some(index) => pending.push((index as usize, path)),
                    None => paths
                        .push(SeenPath { path, usage: if is_read { Usage::Read } else { Usage::LookedUp } }),
                }
            }
        }
        paths
    }
}

fn absolute(path: &str) -> String {
    if path.is_empty() { "/" } else { path }.to_owned()
}

/// Whether an answer was recorded, and is not the one that `now` gives.
fn differs<T: PartialEq>(recorded: &Option<T>, now: impl FnOnce() -> Option<T>) -> bool {
    recorded.is_some() && *recorded != now()
}

impl SeenDirectory {
    /// `tree` must have another hash.
    fn difference(&self, tree: &Tree) -> Option<Question> {
        if differs(&self.listing, || Some(answers::listing(tree))) {
            Some(Question::Listing)
        } else if differs(&self.shape, || Some(answers::shape(tree))) {
            Some(Question::Shape)
        } else {
            self.is_whole.then_some(Question::Subtree)
        }
    }
}

impl SeenEntry {
    fn difference(&self, entry: &Entry) -> Option<Question> {
        if differs(&self.data, || answers::data(entry)) {
            Some(Question::Data)
        } else if differs(&self.target, || answers::target(entry)) {
            Some(Question::Target)
        } else {
            differs(&self.attributes, || answers::attributes(entry)).then_some(Question::Attributes)
        }
    }
}
