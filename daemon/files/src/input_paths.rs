//! Which files each element's key was worked out from.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::SourceFile;
use bstd_format::Mapping;

/// The paths that a result was computed from, with symlinks resolved.
#[derive(Clone, Default)]
pub struct InputPaths(Vec<InputPath>);

#[derive(Clone)]
enum InputPath {
    Document(Arc<SourceFile>),
    /// A file, or a folder with all that is in it.
    Contents(PathBuf),
    /// Only the names in a folder.
    Names(PathBuf),
    Shared(Arc<InputPaths>),
}

impl InputPaths {
    pub fn of_document(root: &Mapping) -> Self {
        let mut input_paths = Self::default();
        input_paths.add_document(root);
        input_paths
    }

    pub fn add_document(&mut self, root: &Mapping) {
        self.0.extend(root.at.file().cloned().map(InputPath::Document));
    }

    pub fn add_contents(&mut self, path: &Path) {
        self.0.push(InputPath::Contents(path.to_owned()));
    }

    pub fn add_names(&mut self, folder: &Path) {
        self.0.push(InputPath::Names(folder.to_owned()));
    }

    pub fn share(&mut self, other: &Arc<Self>) {
        self.0.push(InputPath::Shared(other.clone()));
    }

    pub fn extend(&mut self, other: &Self) {
        self.0.extend_from_slice(&other.0);
    }

    /// Drops the folders that were only listed.
    pub fn without_names(mut self) -> Self {
        self.0.retain(|part| !matches!(part, InputPath::Names(_)));
        self
    }

    pub fn is_affected_by(&self, changes: &[ChangedPath]) -> bool {
        self.0.iter().any(|part| match part {
            InputPath::Document(file) => changes.iter().any(|change| change.covers(&file.path)),
            InputPath::Contents(path) => {
                changes.iter().any(|it| it.covers(path) || it.path.starts_with(path))
            }
            InputPath::Names(folder) => {
                changes.iter().any(|change| change.is_absent && change.path.parent() == Some(folder))
            }
            InputPath::Shared(other) => other.is_affected_by(changes),
        })
    }
}

/// A path whose change is being asked about, resolved for comparison with [`InputPaths`].
pub struct ChangedPath {
    /// The path with the symlinks in its parents resolved.
    path: PathBuf,
    /// The path with every symlink resolved, if it exists.
    target: Option<PathBuf>,
    is_absent: bool,
}

impl ChangedPath {
    pub fn new(given: &Path) -> Self {
        let resolved =
            |parent: &Path| Some(parent.canonicalize().ok()?.join(given.strip_prefix(parent).ok()?));
        let path = bstd_base::normalize(
            given.ancestors().skip(1).find_map(resolved).unwrap_or_else(|| given.to_owned()),
        );
        Self { target: path.canonicalize().ok(), is_absent: path.symlink_metadata().is_err(), path }
    }

    fn covers(&self, input: &Path) -> bool {
        input.starts_with(&self.path) || self.target.as_ref().is_some_and(|target| input.starts_with(target))
    }
}
