//! Changing a tree by path.

use std::sync::Arc;

use super::TreeError;
use super::walk::Cursor;
use super::{Entry, MAX_DEPTH, Tree, is_valid_name, join};

impl Tree {
    /// Makes a directory and its missing parents.
    pub fn create_directory(&mut self, path: &str) -> Result<(), TreeError> {
        self.make_path(path, false).map(drop)
    }

    /// Makes a directory and its missing parents, following symlinks, and returns its real path.
    /// A dangling symlink is an error.
    pub fn create_directory_through_symlinks(&mut self, path: &str) -> Result<String, TreeError> {
        Ok(self.make_path(path, true)?.join("/"))
    }

    /// Changes the directory at `path`. If `change` fails, what it did is discarded.
    pub fn edit<R>(
        &mut self,
        path: &str,
        create: bool,
        change: impl FnOnce(&mut Tree) -> Result<R, TreeError>,
    ) -> Result<R, TreeError> {
        if create {
            self.create_directory(path)?;
        }
        let (names, original) = self.open(path)?;
        let mut edited = original.clone();
        let result = change(&mut edited)?;
        if !Arc::ptr_eq(&edited.0, &original.0) {
            check_depth(names.len() + edited.depth())?;
            *self.descend(&names)? = edited;
        }
        Ok(result)
    }

    /// Puts `entry` in place of whatever is at `path`, making missing parents.
    pub fn insert(&mut self, path: &str, entry: Entry) -> Result<(), TreeError> {
        let (parent, name) = match (split(path), &entry) {
            (Ok(parts), _) => parts,
            (Err(_), Entry::Directory(tree)) => {
                return self.edit(path, true, |directory| {
                    *directory = tree.clone();
                    Ok(())
                });
            }
            (Err(error), _) => return Err(error),
        };
        let names = self.make_path(parent, false)?;
        check_depth(names.len() + entry.levels())?;
        self.descend(&names)?.entries_mut().insert(name.into(), entry);
        Ok(())
    }

    /// Removes an entry. A directory has to be empty, unless `recursive`.
    pub fn remove(&mut self, path: &str, recursive: bool) -> Result<(), TreeError> {
        let (parent, name) = split(path)?;
        let (names, directory) = self.open(parent)?;
        match directory.child(name) {
            None => Err(TreeError::NotFound(join(&names.join("/"), name))),
            Some(Entry::Directory(tree)) if !recursive && !tree.is_empty() => {
                Err(TreeError::NotEmpty(join(&names.join("/"), name)))
            }
            Some(_) => {
                self.descend(&names)?.entries_mut().remove(name);
                Ok(())
            }
        }
    }

    /// Moves an entry in place of whatever is at `to`, whose parent must exist.
    pub fn rename(&mut self, from: &str, to: &str) -> Result<(), TreeError> {
        let (from_parent, from_name) = split(from)?;
        let (to_parent, to_name) = split(to)?;
        let (mut source, directory) = self.open(from_parent)?;
        source.push(from_name.to_owned());
        let entry = directory.child(from_name).ok_or_else(|| TreeError::NotFound(source.join("/")))?.clone();
        let (destination, _) = self.open(to_parent)?;
        if destination.starts_with(&source) {
            return Err(TreeError::MoveIntoItself(source.join("/")));
        }
        check_depth(destination.len() + entry.levels())?;
        self.remove(from, true)?;
        self.descend(&destination)?.entries_mut().insert(to_name.into(), entry);
        Ok(())
    }

    /// Makes the directories of `path`, and returns the names that lead straight to the last.
    fn make_path(&mut self, path: &str, follow_symlinks: bool) -> Result<Vec<String>, TreeError> {
        let mut steps = path.split('/').peekable();
        let mut names = Vec::new();
        loop {
            let mut cursor = Cursor::new(self, follow_symlinks);
            cursor.walk(&names.join("/"), TreeError::DirectoryNotFound)?;
            while let Some(name) = steps.peek()
                && cursor.step(name, TreeError::DirectoryNotFound)?
            {
                steps.next();
            }
            cursor.directory()?;
            names = cursor.names();
            if steps.peek().is_none() {
                return Ok(names);
            }

            // Everything is new from here on, until a ".." leads back among existing entries.
            let existing = names.len();
            while let Some(name) = steps.next_if(|name| *name != "..") {
                match name {
                    "" | "." => {}
                    _ if is_valid_name(name) => names.push(name.to_owned()),
                    _ => return Err(TreeError::InvalidName(name.to_owned())),
                }
            }
            check_depth(names.len())?;
            let chain = names[existing..].iter().rfold(Tree::default(), |child, name| {
                Tree::from_entries([(name.as_str().into(), Entry::Directory(child))])
            });
            self.descend(&names[..existing])?.entries_mut().extend(chain.0.entries.clone());
        }
    }

    /// Unshares the directories on the way to the one that `names` lead to.
    fn descend(&mut self, names: &[String]) -> Result<&mut Tree, TreeError> {
        names.iter().try_fold(self, |tree, name| match tree.entries_mut().get_mut(name.as_str()) {
            Some(Entry::Directory(child)) => Ok(child),
            _ => Err(TreeError::DirectoryNotFound(names.join("/"))),
        })
    }
}

/// Splits a path into its parent and the name of an entry.
fn split(path: &str) -> Result<(&str, &str), TreeError> {
    let trimmed = path.trim_end_matches('/');
    let (parent, name) = trimmed.rsplit_once('/').unwrap_or(("", trimmed));
    if is_valid_name(name) { Ok((parent, name)) } else { Err(TreeError::InvalidName(path.to_owned())) }
}

fn check_depth(depth: usize) -> Result<(), TreeError> {
    if depth > MAX_DEPTH { Err(TreeError::TooDeep) } else { Ok(()) }
}
