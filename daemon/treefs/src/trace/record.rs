//! From what the inode table observed to a [`Trace`].

use bstd_store::{Entry, Tree};

use super::answers::{self, Places};
use super::{SeenDirectory, SeenEntry, Trace};
use crate::inode::{Ino, ROOT};
use crate::observations::{Observations, Seen};

impl Trace {
    pub(crate) fn record(observations: &Observations) -> Self {
        let (mut queue, mut directories) = (vec![(ROOT, observations.root())], Vec::new());
        while let Some(&(ino, tree)) = queue.get(directories.len()) {
            directories.push(directory(observations, ino, tree, &mut queue));
        }
        Self { directories }
    }
}

/// The record for one directory. Those in it that need a record of their own are added to `queue`.
fn directory<'a>(
    observations: &Observations,
    ino: Ino,
    tree: &'a Tree,
    queue: &mut Vec<(Ino, &'a Tree)>,
) -> SeenDirectory {
    let seen = observations.seen(ino);
    let mut record = SeenDirectory {
        hash: tree.digest().hash().into(),
        is_whole: seen.contains(Seen::CONTENTS),
        shape: Some(answers::shape(tree)),
        listing: seen.contains(Seen::LISTING).then(|| answers::listing(tree)),
        ..SeenDirectory::default()
    };
    let Some(loaded) = observations.loaded(ino) else { return record };
    if record.listing.is_none() {
        // No tree has a name that is not UTF-8.
        record.absent =
            loaded.absent.iter().filter_map(|name| Some(str::from_utf8(name).ok()?.to_owned())).collect();
    }
    for (position, (name, entry)) in Places::of(tree).0.into_iter().enumerate() {
        let child = loaded.first_entry + position as Ino;
        let seen = observations.seen(child);
        if seen.is_empty() {
            continue;
        }
        let is_read = seen.contains(Seen::CONTENTS);
        record.entries.push(SeenEntry {
            name: name.to_string(),
            place: Some(answers::place(position, entry)),
            attributes: answers::attributes(entry).filter(|_| is_read || seen.contains(Seen::ATTRIBUTES)),
            data: is_read.then(|| answers::data(entry)).flatten(),
            target: is_read.then(|| answers::target(entry)).flatten(),
            directory: Entry::as_directory(entry).map(|below| {
                queue.push((child, below));
                queue.len() as u32 - 1
            }),
        });
    }
    record
}
