//! Finding things by path.

use super::TreeError;
use super::{Entry, Tree, join};

/// As many symlinks as Linux follows for one path.
const MAX_SYMLINKS: usize = 40;

/// A position in a tree, with the entries that lead to it from the root.
pub(super) struct Cursor<'a> {
    root: &'a Tree,
    ancestors: Vec<(&'a str, &'a Entry)>,
    follow_symlinks: bool,
    followed: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(root: &'a Tree, follow_symlinks: bool) -> Self {
        Self { root, ancestors: Vec::new(), follow_symlinks, followed: 0 }
    }

    pub(super) fn names(&self) -> Vec<String> {
        self.ancestors.iter().map(|(name, _)| (*name).to_owned()).collect()
    }

    pub(super) fn path(&self) -> String {
        self.names().join("/")
    }

    /// The entry here; the root has none.
    fn entry(&self) -> Option<&'a Entry> {
        self.ancestors.last().map(|(_, entry)| *entry)
    }

    pub(super) fn directory(&self) -> Result<&'a Tree, TreeError> {
        match self.entry() {
            None => Ok(self.root),
            Some(Entry::Directory(tree)) => Ok(tree),
            Some(entry) => Err(TreeError::NotADirectory { path: self.path(), kind: entry.kind() }),
        }
    }

    /// Moves along `path`. `missing` makes the error for when only its last name does not exist.
    pub(super) fn walk(&mut self, path: &str, missing: fn(String) -> TreeError) -> Result<(), TreeError> {
        let mut names = path.split('/').peekable();
        while let Some(name) = names.next() {
            let missing = if names.peek().is_some() { TreeError::DirectoryNotFound } else { missing };
            if !self.step(name, missing)? {
                return Err(missing(join(&self.path(), name)));
            }
        }
        Ok(())
    }

    /// Moves to `name`, or stays and returns false if there is no such entry.
    pub(super) fn step(&mut self, name: &str, missing: fn(String) -> TreeError) -> Result<bool, TreeError> {
        let directory = self.directory()?;
        match name {
            "" | "." => {}
            ".." => drop(self.ancestors.pop()),
            _ => match directory.0.entries.get_key_value(name) {
                None => return Ok(false),
                Some((_, Entry::Symlink(target))) if self.follow_symlinks => {
                    self.followed += 1;
                    if self.followed > MAX_SYMLINKS {
                        return Err(TreeError::SymlinkLoop(join(&self.path(), name)));
                    }
                    if target.starts_with('/') {
                        self.ancestors.clear();
                    }
                    self.walk(target, missing)?;
                }
                Some((name, entry)) => self.ancestors.push((name, entry)),
            },
        }
        Ok(true)
    }
}

impl Tree {
    /// The entry at `path`. The root itself is not an entry.
    pub fn get(&self, path: &str) -> Option<&Entry> {
        let mut cursor = Cursor::new(self, false);
        let found = path.split('/').all(|name| cursor.step(name, TreeError::NotFound) == Ok(true));
        cursor.entry().filter(|_| found)
    }

    /// What is at `path`, the root included. Absolute symlinks start again at the root.
    pub fn lookup(&self, path: &str, follow_symlinks: bool) -> Result<Entry, TreeError> {
        let mut cursor = Cursor::new(self, follow_symlinks);
        cursor.walk(path, TreeError::NotFound)?;
        Ok(cursor.entry().cloned().unwrap_or_else(|| Entry::Directory(self.clone())))
    }

    /// The relative path, free of symlinks, `.` and `..`, of what `path` leads to. That must exist.
    pub fn resolve(&self, path: &str) -> Result<String, TreeError> {
        let mut cursor = Cursor::new(self, true);
        cursor.walk(path, TreeError::DirectoryNotFound)?;
        Ok(cursor.path())
    }

    pub fn directory(&self, path: &str) -> Result<Tree, TreeError> {
        Ok(self.open(path)?.1.clone())
    }

    /// The directory at `path`, and the names that lead straight to it.
    pub(super) fn open(&self, path: &str) -> Result<(Vec<String>, &Tree), TreeError> {
        let mut cursor = Cursor::new(self, false);
        cursor.walk(path, TreeError::DirectoryNotFound)?;
        Ok((cursor.names(), cursor.directory()?))
    }
}
