//! The Directory API, on trees in memory.

use std::collections::HashSet;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use bstd_base::{Domain, Error, Reason, Result};
use bstd_store::{CaptureOptions, CheckoutOptions, Digest, Entry, File, ImportReport, STAGED_MTIME, Tree};
use serde::Deserialize;
use serde_json::{Value, json};

use super::context::CallContext;
use super::entry_order::EntryOrder;
use super::protocol_error;

#[derive(Deserialize)]
#[serde(tag = "is", rename_all = "kebab-case")]
pub(super) enum DirectoryOperation {
    Names,
    Paths,
    /// Every path, in the order that an import comes to them.
    PathsAsAdded,
    /// Stores the directory, and gives its digest.
    Save,
    Entry {
        follow: bool,
    },
    /// The path of a file's data in the CAS, which is fetched if need be.
    Blob,
    Open {
        create: bool,
        follow: bool,
    },
    Remove {
        recursive: bool,
    },
    Rename {
        to: String,
    },
    Put {
        file: PathBuf,
    },
    /// `only` lists the paths of the source that are wanted.
    Import {
        tree: usize,
        source: String,
        only: Option<HashSet<String>>,
        report: bool,
    },
    Export {
        to: PathBuf,
    },
}

impl CallContext<'_, '_> {
    pub(super) fn tree(&mut self, number: usize) -> Result<&mut Tree> {
        match &mut self.build {
            Some(build) if number == 0 => Ok(&mut build.sandbox.root),
            _ => self
                .tables
                .trees
                .get_mut(number)
                .ok_or_else(|| protocol_error("it uses a directory from another call")),
        }
    }

    /// The order of a tree's entries. Call this before a change to the tree that is to be recorded.
    pub(super) fn order(&mut self, number: usize) -> Result<&mut EntryOrder> {
        let tree = self.tree(number)?.clone();
        Ok(self.tables.orders.entry(number).or_insert_with(|| EntryOrder::loaded(tree)))
    }

    pub(super) fn load(&mut self, digest: &str) -> Result<usize> {
        self.uncacheable = true;
        let digest = digest.parse().map_err(|_| protocol_error("it names no digest"))?;
        self.tables.trees.push(self.python.store.load_tree(&digest)?);
        Ok(self.tables.trees.len() - 1)
    }

    pub(super) fn capture(&mut self, folder: Option<&Path>, consume: bool) -> Result<usize> {
        self.uncacheable = true;
        // Hashing through the reader makes a load-time result depend on the folder.
        let watched = self.reader.zip(folder).map(|(reader, folder)| (reader, reader.tree(folder, false)));
        let tree = folder
            .map(|folder| self.python.store.capture(folder, CaptureOptions { consume, mtimes: false }))
            .transpose();
        if self.tables.scratch.as_ref().is_some_and(|scratch| !scratch.is_intact()) {
            let message = "A plugin's files were deleted from the cache while they were in use";
            return Err(Error::new(Domain::Cas, message).reason(Reason::CacheLost));
        }
        let tree = tree?;
        if let Some((reader, hashed)) = watched
            && hashed.ok() != tree
        {
            reader.prevent_reuse();
        }
        self.tables.trees.push(tree.unwrap_or_default());
        Ok(self.tables.trees.len() - 1)
    }

    pub(super) fn on_directory(
        &mut self,
        number: usize,
        path: &str,
        operation: DirectoryOperation,
    ) -> Result<Value> {
        let (store, umask) = (&self.python.store, self.python.umask);
        let host = self.build.as_ref().map(|build| build.host);
        let fetch = |blobs: Vec<Digest>| host.map_or(Ok(()), |host| host.fetch(&blobs));
        self.order(number)?;
        let tree = self.tree(number)?;
        Ok(match operation {
            DirectoryOperation::Names => {
                let folder = tree.directory(path)?;
                self.order(number)?.at(path).sorted(&folder).into_iter().map(|(name, _)| name).collect()
            }
            DirectoryOperation::Paths => tree.directory(path)?.paths().into(),
            DirectoryOperation::PathsAsAdded => {
                let folder = tree.directory(path)?;
                self.order(number)?.at(path).paths(&folder).into()
            }
            DirectoryOperation::Save => {
                let digest = store.save_tree(&tree.directory(path)?)?;
                json!([digest.hex(), digest.size()])
            }
            DirectoryOperation::Entry { follow } => describe(&tree.lookup(path, follow)?),
            DirectoryOperation::Blob => {
                let Entry::File(file) = tree.lookup(path, false)? else {
                    return Err(protocol_error("it reads no file"));
                };
                fetch(vec![file.digest])?;
                store.blob_path(&file.digest).to_string_lossy().into()
            }
            DirectoryOperation::Open { create: true, follow: true } => {
                let resolved = tree.create_directory_through_symlinks(path)?;
                self.order(number)?.at(&resolved);
                resolved.into()
            }
            DirectoryOperation::Open { create, follow } => {
                if create {
                    tree.create_directory(path)?;
                }
                let resolved = tree.resolve(path);
                tree.directory(resolved.as_deref().ok().filter(|_| follow).unwrap_or(path))?;
                let resolved = resolved?;
                self.order(number)?.at(&resolved);
                resolved.into()
            }
            DirectoryOperation::Remove { recursive } => {
                tree.remove(path, recursive)?;
                self.order(number)?.remove(path);
                Value::Null
            }
            DirectoryOperation::Rename { to } => {
                tree.rename(path, &to)?;
                let moved = tree.directory(&to).unwrap_or_default();
                let order = self.order(number)?;
                order.remove(path);
                *order.at(&to) = EntryOrder::loaded(moved);
                Value::Null
            }
            DirectoryOperation::Put { file } => {
                let unreadable = |error| {
                    Error::new(Domain::VirtualFs, format!("Could not read {}: {error}", file.display()))
                };
                let executable = file.metadata().map_err(unreadable)?.permissions().mode() & 0o111 != 0;
                tree.insert(
                    path,
                    Entry::File(File { digest: store.put_file(&file)?, executable, mtime: None }),
                )?;
                self.order(number)?.at(path);
                Value::Null
            }
            DirectoryOperation::Export { to } => {
                let options = CheckoutOptions { hardlinks: false, umask, mtime: Some(STAGED_MTIME) };
                let folder = tree.directory(path)?;
                fetch(folder.file_digests().into_iter().collect())?;
                store.checkout(&folder, &to, &options)?.into()
            }
            DirectoryOperation::Import { tree, source, only, report } => {
                let files = self.tree(tree)?.directory(&source)?;
                let wanted = |path: &str| only.as_ref().is_none_or(|only| only.contains(path));
                let filter = only.is_some().then_some(&wanted as &dyn Fn(&str) -> bool);
                let outcome = self.tree(number)?.edit(path, false, |folder| folder.import(&files, filter))?;
                let source_order = self.order(tree)?.at(&source).clone();
                self.order(number)?.at(path).import(&files, &source_order);
                if report { file_list(&files, &source_order, &wanted, &outcome) } else { Value::Null }
            }
        })
    }
}

/// An entry's metadata for the worker. The types are numbered as Python's `FileType` has them.
fn describe(entry: &Entry) -> Value {
    let time = entry.as_file().and_then(|file| file.mtime).unwrap_or(STAGED_MTIME);
    let mtime = time.seconds as f64 + f64::from(time.nanos) / 1e9;
    match entry {
        Entry::Directory(_) => json!({ "type": 1, "executable": true, "size": 0, "mtime": mtime }),
        Entry::File(file) => json!({
            "type": 2, "executable": file.executable, "size": file.digest.size(), "mtime": mtime,
            "hash": file.digest.hex(),
        }),
        Entry::Symlink(target) => {
            json!({ "type": 3, "executable": false, "size": target.len(), "mtime": mtime, "target": target })
        }
    }
}

/// The fields of a `FileListResult`.
pub(super) fn file_list(
    files: &Tree,
    order: &EntryOrder,
    wanted: &dyn Fn(&str) -> bool,
    report: &ImportReport,
) -> Value {
    let mut written = order.paths(files);
    written.retain(|path| {
        files.get(path).and_then(Entry::as_directory).is_none()
            && wanted(path)
            && !report.ignored.contains(path)
    });
    json!({ "overwritten": report.overwritten, "ignored": report.ignored, "files_written": written })
}
