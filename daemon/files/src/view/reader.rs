//! Reading through the cache, and noting what was read.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use bstd_base::{Environment, Error, Key, LoadReason, Result, SourceFile};
use bstd_format::Mapping;
use parking_lot::Mutex;

use super::{Files, PathNode, ReadToken};
use crate::document::{Document, read_yaml};
use crate::input_paths::InputPaths;
use crate::overlay::{Overlay, real_path};

const MAX_LINKS: usize = 40;

/// The cached reads and environment variables that a result depends on.
#[derive(Clone, Default)]
pub struct ReadSet {
    pub tokens: Vec<ReadToken>,
    pub variables: Vec<(String, Option<String>)>,
}

impl ReadSet {
    pub fn variables_unchanged(&self, environment: &Environment) -> bool {
        self.variables.iter().all(|(name, value)| environment.get(name) == value.as_ref())
    }

    fn compacted(mut self) -> Self {
        self.tokens.sort_unstable_by_key(|token| Arc::as_ptr(&token.0));
        self.tokens.dedup_by_key(|token| Arc::as_ptr(&token.0));
        self.tokens.shrink_to_fit();
        self
    }

    fn add_variable(&mut self, variable: &(String, Option<String>)) {
        if !self.variables.contains(variable) {
            self.variables.push(variable.clone());
        }
    }
}

impl ReadSet {
    /// Whether reading again, for a client with this environment, would give the same.
    pub fn is_fresh(&self, environment: &Environment) -> bool {
        self.tokens.iter().all(ReadToken::is_fresh) && self.variables_unchanged(environment)
    }
}

/// Reads the disk through [`Files`] for one result, and notes what that result depends on.
pub struct Reader<'a> {
    pub(super) files: &'a Files,
    environment: &'a Environment,
    reads: Mutex<ReadSet>,
    /// The paths that were hashed or listed for plugins.
    pub(super) input_paths: Mutex<InputPaths>,
    /// The paths that were looked for and not found.
    absent: Mutex<Vec<PathBuf>>,
    /// Unsaved text to read in place of the disk. It is set only in an editor call.
    pub overlay: Option<&'a Overlay>,
}

impl<'a> Reader<'a> {
    pub fn new(files: &'a Files, environment: &'a Environment) -> Self {
        Self {
            files,
            environment,
            reads: Mutex::default(),
            input_paths: Mutex::default(),
            absent: Mutex::default(),
            overlay: None,
        }
    }

    /// A reader of the same files and overlay, with an empty read set of its own.
    pub fn fork(&self) -> Self {
        Self { overlay: self.overlay, ..Self::new(self.files, self.environment) }
    }

    pub fn take_input_paths(&self) -> InputPaths {
        std::mem::take(&mut self.input_paths.lock())
    }

    /// The paths that were looked for and not found. They are among the inputs of a failure.
    pub fn absent_paths(&self) -> InputPaths {
        let mut input_paths = InputPaths::default();
        self.absent.lock().iter().for_each(|path| input_paths.add_contents(&real_path(path)));
        input_paths
    }

    pub fn into_reads(self) -> ReadSet {
        self.reads.into_inner().compacted()
    }

    pub(super) fn depend_on(&self, token: &ReadToken) {
        self.reads.lock().tokens.push(token.clone());
    }

    /// Makes this result depend on all that another did.
    pub fn include(&self, other: &ReadSet) {
        let mut reads = self.reads.lock();
        reads.tokens.extend_from_slice(&other.tokens);
        other.variables.iter().for_each(|variable| reads.add_variable(variable));
    }

    /// The node at an absolute path. A node's token expires with its parents', so only the last node and
    /// those at symlinks and `..` are recorded.
    pub(super) fn node(&self, path: &Path, follow_last: bool) -> io::Result<Arc<PathNode>> {
        fn parts(path: &Path) -> impl Iterator<Item = &OsStr> {
            let wanted = |part: &Component| matches!(part, Component::Normal(_) | Component::ParentDir);
            path.components().filter(wanted).rev().map(Component::as_os_str)
        }
        let mut here = self.files.root.lock().clone();
        let mut parents = Vec::new();
        let mut pending: Vec<_> = parts(path).map(Cow::Borrowed).collect();
        let mut links = 0;
        while let Some(name) = pending.pop() {
            if *name == *".." {
                self.depend_on(&here.token);
                here = parents.pop().unwrap_or(here);
                continue;
            }
            let child = self.files.child(&here, &name).inspect_err(|_| self.depend_on(&here.token))?;
            let stat = child.stat.as_ref().map_err(|kind| *kind).inspect_err(|_| {
                self.depend_on(&child.token);
                self.absent.lock().push(path.to_owned());
            })?;
            let Some(target) = stat.link_target.as_ref().filter(|_| follow_last || !pending.is_empty())
            else {
                parents.push(std::mem::replace(&mut here, child));
                continue;
            };
            self.depend_on(&child.token);
            links += 1;
            if links > MAX_LINKS {
                return Err(nix::errno::Errno::ELOOP.into());
            }
            if target.is_absolute() {
                here = parents.drain(..).next().unwrap_or(here);
            }
            pending.extend(parts(target).map(|part| Cow::Owned(part.to_owned())));
        }
        self.depend_on(&here.token);
        Ok(here)
    }

    pub fn exists(&self, path: &Path) -> bool {
        self.node(path, true).is_ok()
    }

    /// Parses the file at `path`, which messages call `name`, in the project of `junction`.
    pub fn document(&self, path: &Path, name: &str, junction: Option<&str>) -> Result<Document> {
        let name = junction.map_or_else(|| name.to_owned(), |junction| format!("{junction}:{name}"));
        let Some(overlay) = self.overlay else { return self.saved_document(path, name, junction) };
        // Absent paths stay out of the cache, since each keystroke may name another.
        let node = fs::metadata(path).and_then(|_| self.node(path, true));
        let real = node.as_ref().map_or_else(|_| real_path(path), |node| node.path.clone());
        let document = match (overlay.buffers.get(&real), node) {
            (Some(text), _) => {
                let file = SourceFile::new(real, name, junction, text.clone());
                Document::parse(file, Key::of_bytes(text.as_bytes()))?
            }
            (None, Ok(_)) => self.saved_document(path, name, junction)?,
            (None, Err(error)) => return Err(unreadable(path, error)),
        };
        Ok(overlay.repaired(document))
    }

    /// In an editor call, records the lists of `base` that composing `layer` over it will replace.
    pub fn record_replaced_lists(&self, layer: &Mapping, base: &Mapping) {
        if let Some(overlay) = self.overlay {
            overlay.replaced_lists.lock().extend(layer.replaced_lists(base));
        }
    }

    fn saved_document(&self, path: &Path, name: String, junction: Option<&str>) -> Result<Document> {
        let unreadable = |error| unreadable(path, error);
        let node = self.node(path, true).map_err(unreadable)?;
        if node.folder.is_some() {
            return Err(Error::load(
                LoadReason::LoadingDirectory,
                format!("{} is a directory", path.display()),
            ));
        }
        let mut documents = node.documents.lock();
        let same_name = |known: &&Document| known.root.at.file().is_some_and(|file| file.name == name);
        if let Some(known) = documents.iter().find(same_name) {
            return Ok(known.clone());
        }
        let bytes = read_yaml(&node.path).inspect_err(|_| self.prevent_reuse()).map_err(unreadable)?;
        let text = bstd_format::decode(&bytes, &name)?;
        let file = SourceFile::new(node.path.clone(), name, junction, text);
        let document = Document::parse(file, Key::of_bytes(&bytes))?;
        documents.reserve_exact(1);
        documents.push(document.clone());
        Ok(document)
    }
}

fn unreadable(path: &Path, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => {
            Error::load(LoadReason::MissingFile, format!("Could not find file at {}", path.display()))
        }
        _ => Error::load(LoadReason::InvalidData, format!("Could not read {}: {error}", path.display())),
    }
}

impl Reader<'_> {
    /// The path with its links followed, and what is there.
    pub fn resolve(&self, path: &Path) -> io::Result<(PathBuf, fs::FileType)> {
        let node = self.node(path, true)?;
        Ok((node.path.clone(), node.stat.as_ref().map_err(|kind| *kind)?.kind))
    }

    pub fn is_symlink(&self, path: &Path) -> bool {
        self.node(path, false).is_ok_and(|node| node.stat.as_ref().is_ok_and(|stat| stat.kind.is_symlink()))
    }

    pub fn is_program(&self, path: &Path) -> bool {
        self.node(path, true).is_ok_and(|node| {
            node.stat.as_ref().is_ok_and(|stat| stat.kind.is_file() && stat.mode & 0o111 != 0)
        })
    }

    /// Text that changes when that aspect of the path does.
    pub fn signature(&self, path: &Path, aspect: PathAspect) -> String {
        let followed = self
            .describe(path, aspect)
            .unwrap_or_else(|error| format!("{} {}", error.kind(), self.is_symlink(path)));
        match aspect {
            PathAspect::Metadata if self.is_symlink(path) => {
                format!("{followed} {:?} {:?}", fs::read_link(path).ok(), metadata_text(path).ok())
            }
            _ => followed,
        }
    }

    /// A variable of the client's environment.
    pub fn variable(&self, name: &str) -> Option<String> {
        let variable = (name.to_owned(), self.environment.get(name).cloned());
        self.reads.lock().add_variable(&variable);
        variable.1
    }

    /// Keeps the result that is being worked out from being reused.
    pub fn prevent_reuse(&self) {
        self.depend_on(&ReadToken::new(true));
    }

    /// All that has been read so far.
    pub fn reads(&self) -> ReadSet {
        self.reads.lock().clone().compacted()
    }
}

/// The fields of `lstat` as they are now. A cached node lacks some, and a folder's outlives its times.
pub(super) fn metadata_text(path: &Path) -> io::Result<String> {
    let it = fs::symlink_metadata(path)?;
    let times = [it.mtime(), it.mtime_nsec(), it.ctime(), it.ctime_nsec()];
    Ok(format!("{:?}", (it.dev(), it.ino(), it.nlink(), it.uid(), it.gid(), it.size(), times)))
}

/// Which property of a path a result depends on.
#[derive(Clone, Copy)]
pub enum PathAspect {
    /// What kind of thing is there, if anything.
    Presence,
    /// All that `stat`, `lstat` and `readlink` say of it, except when it was last read.
    Metadata,
    Contents,
    Listing,
}
