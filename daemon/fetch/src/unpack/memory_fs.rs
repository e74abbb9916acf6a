//! A file system in memory. Unlike a `Tree` it has inodes, so a write shows through every hard link.

use std::collections::HashMap;
use std::sync::Arc;

use bstd_store::{Digest, Entry, File, MAX_DEPTH, Tree};

const ROOT: usize = 0;
const MAX_SYMLINKS: usize = 40;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum PathError {
    #[error("it leads outside")]
    Outside,
    #[error("a directory is in the way")]
    IsADirectory,
    #[error("something other than a directory is in the way")]
    NotADirectory,
    #[error("too many levels of symbolic links")]
    SymlinkLoop,
    #[error("directories are nested more than {MAX_DEPTH} deep")]
    TooDeep,
    #[error("names and link targets must be UTF-8 text")]
    InvalidName,
    #[error("the target of its hard link is not in the archive")]
    NoLinkTarget,
}

enum Inode {
    File(File),
    Symlink(Arc<str>),
    Directory(Directory),
}

#[derive(Default)]
struct Directory {
    parent: usize,
    depth: usize,
    children: HashMap<Arc<str>, usize>,
}

/// Where a path leads: a name in a directory, and what has that name now.
struct Location {
    directory: usize,
    name: Arc<str>,
    inode: Option<usize>,
}

#[derive(Clone, Copy)]
struct Lookup {
    make_parents: bool,
    follow_last: bool,
}

const CREATE: Lookup = Lookup { make_parents: true, follow_last: false };
const WRITE: Lookup = Lookup { make_parents: true, follow_last: true };
const LSTAT: Lookup = Lookup { make_parents: false, follow_last: false };
const STAT: Lookup = Lookup { make_parents: false, follow_last: true };

pub struct MemoryFs {
    inodes: Vec<Inode>,
}

impl MemoryFs {
    pub fn new() -> Self {
        Self { inodes: vec![Inode::Directory(Directory::default())] }
    }

    /// Creates or overwrites a file, through a symlink if one is there.
    pub fn write(&mut self, path: &str, digest: Digest) -> Result<(), PathError> {
        let location = self.find(path, WRITE)?;
        let file = Inode::File(File { digest, executable: false, mtime: None });
        match location.inode {
            Some(inode) if self.is_directory(inode) => return Err(PathError::IsADirectory),
            Some(inode) => self.inodes[inode] = file,
            None => drop(self.add(location, file)),
        }
        Ok(())
    }

    /// Makes a directory, unless one, or a symlink to one, is there.
    pub fn make_directory(&mut self, path: &str) -> Result<(), PathError> {
        let location = self.find(path, CREATE)?;
        self.existing_or_directory(location)?;
        match self.find(path, STAT)?.inode {
            Some(inode) if self.is_directory(inode) => Ok(()),
            _ => Err(PathError::NotADirectory),
        }
    }

    /// Makes a symlink in place of anything but a directory.
    pub fn symlink(&mut self, path: &str, target: &str) -> Result<(), PathError> {
        if target.is_empty() || target.contains('\0') {
            return Err(PathError::InvalidName);
        }
        let location = self.find(path, CREATE)?;
        if !location.inode.is_some_and(|inode| self.is_directory(inode)) {
            self.add(location, Inode::Symlink(target.into()));
        }
        Ok(())
    }

    /// Makes a hard link and returns true, if `path` is free and `target` leads somewhere.
    pub fn link(&mut self, path: &str, target: &str) -> Result<bool, PathError> {
        let location = self.find(path, CREATE)?;
        let inode = self.inode(target, STAT).and(self.inode(target, LSTAT));
        match inode.filter(|&inode| location.inode.is_none() && !self.is_directory(inode)) {
            Some(inode) => self.attach(location, inode),
            None => return Ok(false),
        }
        Ok(true)
    }

    /// Changes the mode of the file that `path` leads to, if any.
    pub fn set_executable(&mut self, path: &str, executable: bool) {
        if let Some(inode) = self.inode(path, STAT)
            && let Inode::File(file) = &mut self.inodes[inode]
        {
            file.executable = executable;
        }
    }

    pub fn entries_made(&self) -> u64 {
        self.inodes.len() as u64 - 1
    }

    pub fn to_tree(&self) -> Tree {
        self.entry(ROOT).as_directory().cloned().unwrap_or_default()
    }

    fn entry(&self, inode: usize) -> Entry {
        match &self.inodes[inode] {
            Inode::File(file) => Entry::File(*file),
            Inode::Symlink(target) => Entry::Symlink(target.clone()),
            Inode::Directory(directory) => {
                let mut entries = Vec::with_capacity(directory.children.len());
                for (name, &child) in &directory.children {
                    entries.push((name.clone(), self.entry(child)));
                }
                Entry::Directory(Tree::from_entries(entries))
            }
        }
    }

    fn inode(&mut self, path: &str, lookup: Lookup) -> Option<usize> {
        self.find(path, lookup).ok()?.inode
    }

    fn find(&mut self, path: &str, lookup: Lookup) -> Result<Location, PathError> {
        if path.contains('\0') {
            return Err(PathError::InvalidName);
        }
        self.walk(ROOT, path, lookup, &mut 0)
    }

    fn walk(
        &mut self,
        start: usize,
        path: &str,
        lookup: Lookup,
        followed: &mut usize,
    ) -> Result<Location, PathError> {
        if path.starts_with('/') {
            return Err(PathError::Outside);
        }
        let mut location = Location { directory: start, name: ".".into(), inode: Some(start) };
        let mut names = path.split('/').filter(|name| !name.is_empty()).peekable();
        while let Some(name) = names.next() {
            let directory = if lookup.make_parents {
                Some(self.existing_or_directory(location)?)
            } else {
                location.inode
            };
            location = self.step(directory.ok_or(PathError::NotADirectory)?, name)?;
            let is_last = names.peek().is_none();
            if let Some(Inode::Symlink(target)) = location.inode.map(|inode| &self.inodes[inode])
                && (lookup.follow_last || !is_last)
            {
                *followed += 1;
                if *followed > MAX_SYMLINKS {
                    return Err(PathError::SymlinkLoop);
                }
                location = self.walk(location.directory, &target.clone(), STAT, followed)?;
                if location.inode.is_none() && !is_last {
                    return Err(PathError::NotADirectory);
                }
            }
        }
        Ok(location)
    }

    fn step(&self, directory: usize, name: &str) -> Result<Location, PathError> {
        let Inode::Directory(Directory { parent, children, .. }) = &self.inodes[directory] else {
            return Err(PathError::NotADirectory);
        };
        let inode = match name {
            "." => Some(directory),
            ".." if directory == ROOT => return Err(PathError::Outside),
            ".." => Some(*parent),
            _ => children.get(name).copied(),
        };
        Ok(Location { directory, name: name.into(), inode })
    }

    fn existing_or_directory(&mut self, location: Location) -> Result<usize, PathError> {
        match (location.inode, &self.inodes[location.directory]) {
            (Some(inode), _) => Ok(inode),
            (None, Inode::Directory(parent)) if parent.depth < MAX_DEPTH => {
                let directory = Directory {
                    parent: location.directory,
                    depth: parent.depth + 1,
                    children: HashMap::new(),
                };
                Ok(self.add(location, Inode::Directory(directory)))
            }
            (None, _) => Err(PathError::TooDeep),
        }
    }

    fn is_directory(&self, inode: usize) -> bool {
        matches!(self.inodes[inode], Inode::Directory(_))
    }

    fn add(&mut self, location: Location, inode: Inode) -> usize {
        let number = self.inodes.len();
        self.inodes.push(inode);
        self.attach(location, number);
        number
    }

    fn attach(&mut self, location: Location, inode: usize) {
        if let Inode::Directory(directory) = &mut self.inodes[location.directory] {
            directory.children.insert(location.name, inode);
        }
    }
}
