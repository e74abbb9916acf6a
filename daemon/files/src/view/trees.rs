//! Listing and hashing folders, reusing whatever below them has not changed.

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use bstd_base::{Domain, Error, Result, parallel};
use bstd_store::{Digest, Entry, File, Timestamp, Tree};

use super::reader::{PathAspect, ReadSet, Reader, metadata_text};
use super::{Files, PathNode, SubtreeCache};

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(Domain::Source, format!("Could not read {}: {cause}", path.display()))
}

impl Reader<'_> {
    /// Hashes a folder, or a file as the only entry of one, without storing anything.
    pub fn tree(&self, path: &Path, mtimes: bool) -> Result<Tree> {
        let node = self.node(path, true).map_err(|error| unreadable(path, error))?;
        self.input_paths.lock().add_contents(&node.path);
        let tree = match self.files.subtree(&node) {
            Ok(subtree) => {
                self.depend_on(&subtree.token);
                self.files.folder_tree(&node, &subtree, mtimes)
            }
            Err(_) => self.files.entry(&node, mtimes).map(Tree::from_entries),
        };
        tree.inspect_err(|_| self.prevent_reuse())
    }

    /// Hashes a folder without mtimes, and without entering the subfolders that have one of the `skipped`
    /// names. Only the digests of files are reused.
    pub fn tree_without(&self, folder: &Path, skipped: &[&str]) -> Result<Tree> {
        let node = self.node(folder, true).map_err(|error| unreadable(folder, error))?;
        self.folder_tree_without(&node, skipped)
    }

    fn folder_tree_without(&self, node: &PathNode, skipped: &[&str]) -> Result<Tree> {
        let failed = |error| unreadable(&node.path, error);
        let subtree = self.files.subtree(node).map_err(failed)?;
        self.depend_on(&subtree.token);
        let mut entries = Vec::new();
        for name in listing(node, &subtree).map_err(failed)? {
            let child = self.files.child(node, name).map_err(failed)?;
            match name.to_str().filter(|_| child.folder.is_some()) {
                Some(name) if skipped.contains(&name) => {}
                Some(name) => {
                    entries.push((name.into(), Entry::Directory(self.folder_tree_without(&child, skipped)?)))
                }
                None => entries.extend(self.files.entry(&child, false)?),
            }
        }
        Ok(Tree::from_entries(entries))
    }

    /// The sorted relative paths of the `.bst` files under `folder`.
    pub fn element_names(&self, folder: &Path) -> Vec<String> {
        let mut names = Vec::new();
        let Ok(top) = self.node(folder, true) else { return names };
        let mut pending = vec![top.clone()];
        while let Some(node) = pending.pop() {
            let Ok(subtree) = self.files.subtree(&node) else { continue };
            self.depend_on(&subtree.token);
            for name in listing(&node, &subtree).inspect_err(|_| self.prevent_reuse()).unwrap_or_default() {
                // Junctions are staged in `.bst`.
                match self.files.child(&node, name) {
                    Ok(child) if child.folder.is_some() => pending.extend((name != ".bst").then_some(child)),
                    Ok(child) if name.as_encoded_bytes().ends_with(b".bst") => {
                        names.extend(
                            child.path.strip_prefix(&top.path).ok().and_then(Path::to_str).map(str::to_owned),
                        );
                    }
                    _ => {}
                }
            }
        }
        names.sort_unstable();
        names
    }

    pub(super) fn describe(&self, path: &Path, aspect: PathAspect) -> io::Result<String> {
        /// The largest file to hash. A larger one, such as a git pack, is identified by its size and
        /// timestamps.
        const MAX_HASHED_BYTES: u64 = 1 << 20;
        let node = self.node(path, true)?;
        let stat = node.stat.as_ref().map_err(|kind| *kind)?;
        match aspect {
            PathAspect::Listing => self.input_paths.lock().add_names(&node.path),
            PathAspect::Contents | PathAspect::Metadata if stat.kind.is_file() => {
                self.input_paths.lock().add_contents(&node.path)
            }
            PathAspect::Contents | PathAspect::Metadata | PathAspect::Presence => {}
        }
        let more = match aspect {
            PathAspect::Listing => {
                let subtree = self.files.subtree(&node)?;
                self.depend_on(&subtree.token);
                // Python makes that folder as it imports.
                let mut names: Vec<_> =
                    listing(&node, &subtree)?.iter().filter(|name| *name != "__pycache__").collect();
                names.sort_unstable();
                Digest::of(format!("{names:?}").as_bytes()).hex()
            }
            PathAspect::Metadata => {
                // A folder's times change with its entries.
                if let Ok(subtree) = self.files.subtree(&node) {
                    self.depend_on(&subtree.token);
                }
                metadata_text(&node.path)?
            }
            _ if !stat.kind.is_file() => String::new(),
            PathAspect::Presence => stat.size.to_string(),
            PathAspect::Contents if stat.size > MAX_HASHED_BYTES => {
                format!("{:?}", (stat.size, stat.mtime, stat.ctime))
            }
            PathAspect::Contents => node.digest().inspect_err(|_| self.prevent_reuse())?.hex(),
        };
        Ok(format!("{} {:o} {more}", node.path.display(), stat.mode))
    }
}

impl PathNode {
    fn digest(&self) -> io::Result<Digest> {
        let digest = self.digest.get().map_or_else(|| Digest::of_file(&self.path), |known| Ok(*known))?;
        Ok(*self.digest.get_or_init(|| digest))
    }
}

fn listing<'a>(node: &PathNode, subtree: &'a SubtreeCache) -> io::Result<&'a [OsString]> {
    if let Some(names) = subtree.names.get() {
        return Ok(names);
    }
    let names = fs::read_dir(&node.path)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<_>>()?;
    Ok(subtree.names.get_or_init(|| names))
}

impl Files {
    /// Whether `path` is in, or is, a folder whose whole contents were hashed for `reads`.
    pub fn is_hashed_for(&self, reads: &ReadSet, path: &Path) -> bool {
        let environment = Default::default();
        let reader = Reader::new(self, &environment);
        let subtree = |folder| reader.node(folder, true).ok()?.folder.as_ref()?.subtree.lock().clone();
        path.ancestors().filter_map(subtree).any(|subtree| {
            subtree.trees.iter().any(|tree| tree.get().is_some())
                && reads.tokens.iter().any(|token| Arc::ptr_eq(&token.0, &subtree.token.0))
        })
    }

    fn folder_tree(&self, node: &PathNode, subtree: &SubtreeCache, mtimes: bool) -> Result<Tree> {
        let slot = &subtree.trees[usize::from(mtimes)];
        if let Some(tree) = slot.get() {
            return Ok(tree.clone());
        }
        let names = listing(node, subtree).map_err(|error| unreadable(&node.path, error))?;
        let entry = |name: &OsString| {
            self.entry(&*self.child(node, name).map_err(|error| unreadable(&node.path, error))?, mtimes)
        };
        let entries: Result<Vec<_>> = parallel::map(names, 1, entry);
        let tree = Tree::from_entries(entries?.into_iter().flatten());
        Ok(slot.get_or_init(|| tree).clone())
    }

    /// The tree entry for a node. `None` for a special file, and for one that has just been deleted, whose
    /// invalidation is on its way.
    fn entry(&self, node: &PathNode, mtimes: bool) -> Result<Option<(Arc<str>, Entry)>> {
        let failed = |error: io::Error| unreadable(&node.path, error);
        let text = |bytes: &std::ffi::OsStr| {
            bytes.to_str().map(Arc::from).ok_or_else(|| unreadable(&node.path, "names must be UTF-8"))
        };
        let stat = match &node.stat {
            Ok(stat) => stat,
            Err(io::ErrorKind::NotFound) => return Ok(None),
            Err(kind) => return Err(failed((*kind).into())),
        };
        let entry = if let Some(target) = &stat.link_target {
            Entry::Symlink(text(target.as_os_str())?)
        } else if stat.kind.is_dir() {
            Entry::Directory(self.folder_tree(node, &*self.subtree(node).map_err(failed)?, mtimes)?)
        } else if stat.kind.is_file() {
            let digest = match node.digest() {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
                digest => digest.map_err(failed)?,
            };
            let (seconds, nanos) = stat.mtime;
            Entry::File(File {
                digest,
                executable: stat.mode & 0o100 != 0,
                mtime: mtimes.then_some(Timestamp::captured(seconds, nanos)),
            })
        } else {
            return Ok(None);
        };
        Ok(Some((text(node.path.file_name().unwrap_or_default())?, entry)))
    }
}
