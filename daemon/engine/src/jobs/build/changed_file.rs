//! From the answer in which a root departs from a trace to the file, and the element, that a user can act on.

use bstd_executor::{Difference, Question};
use bstd_store::Tree;

use crate::cache::build_reports::{ChangedFile, FileOrigin, PathChange};
use crate::cache::staged_files::StagedFiles;

/// The root that a command was about to run in, with its layers and those of the build that left the trace.
pub(super) struct Comparison<'a> {
    pub root: &'a Tree,
    pub new: &'a StagedFiles<'a>,
    pub old: Option<&'a StagedFiles<'a>>,
}

impl Comparison<'_> {
    pub fn explain(&self, Difference { path, question }: &Difference) -> ChangedFile {
        let entries = |directory: &str| ChangedFile {
            path: directory.to_owned(),
            change: PathChange::Entries,
            directory: None,
            origin: None,
        };
        match question {
            Question::Absence if self.root.get(path).is_some() => self.file(path, PathChange::Added),
            Question::Absence => self.file(path, PathChange::Removed),
            Question::Data => self.file(path, PathChange::Content),
            Question::Target => self.file(path, PathChange::Target),
            Question::Attributes => self.file(path, PathChange::Attributes),
            Question::Shape | Question::Listing => self.changed_entry(path).unwrap_or_else(|| entries(path)),
            Question::Subtree => self.changed_below(path).unwrap_or_else(|| entries(path)),
            Question::Place => {
                let parent = path.rsplit_once('/').map(|it| it.0).filter(|it| !it.is_empty()).unwrap_or("/");
                self.changed_entry(parent).unwrap_or_else(|| entries(parent))
            }
        }
    }

    fn file(&self, path: &str, change: PathChange) -> ChangedFile {
        let origin_in = |files: &StagedFiles| Some(files.layers[files.supplier(path)?].origin.clone());
        let origin = match change {
            // It is still staged, so a command took it away.
            PathChange::Removed if self.new.supplier(path).is_some() => Some(FileOrigin::Integration),
            PathChange::Removed => self.old.and_then(origin_in),
            _ => origin_in(self.new),
        };
        ChangedFile { path: path.to_owned(), change, directory: None, origin }
    }

    fn file_in(&self, directory: &str, relative: &str, change: PathChange) -> ChangedFile {
        let path = format!("{}/{relative}", directory.trim_end_matches('/'));
        ChangedFile { directory: Some(directory.to_owned()), ..self.file(&path, change) }
    }

    /// An entry that `directory` has gained or lost.
    fn changed_entry(&self, directory: &str) -> Option<ChangedFile> {
        let old = self.old.filter(|old| old.knows(directory))?;
        let (before, after) = (old.names(directory), self.new.names(directory));
        let added = after.difference(&before).map(|name| (name, PathChange::Added));
        let removed = before.difference(&after).map(|name| (name, PathChange::Removed));
        added.chain(removed).next().map(|(name, change)| self.file_in(directory, name, change))
    }

    /// A path at any depth below `directory` that differs.
    fn changed_below(&self, directory: &str) -> Option<ChangedFile> {
        let before = self.old.filter(|old| old.knows(directory))?.merged(directory)?;
        let first = before.changes_to(&self.new.merged(directory)?).into_iter().next()?;
        let change = match (&first.before, &first.after) {
            (None, _) => PathChange::Added,
            (_, None) => PathChange::Removed,
            _ => PathChange::Content,
        };
        Some(self.file_in(directory, &first.path, change))
    }
}
