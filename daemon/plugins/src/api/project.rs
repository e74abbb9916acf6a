//! What a kind may know of its project while it is configured.

use std::io;
use std::path::{Component, Path, PathBuf};

use bstd_base::{Error, LoadReason, Result};
use bstd_files::Reader;
use bstd_format::Scalar;

use crate::{Aliases, FatalWarnings};

/// The settings of a project that plugins can see.
pub struct ProjectInfo {
    pub name: String,
    /// The project's folder, with symlinks resolved.
    pub directory: PathBuf,
    pub aliases: Aliases,
    pub fatal_warnings: FatalWarnings,
    /// The keys that a source's `provenance` may have.
    pub provenance_attributes: Vec<String>,
    /// Where sources keep their downloads.
    pub source_directory: PathBuf,
}

/// What a path in a project must lead to.
#[derive(Clone, Copy, PartialEq)]
pub enum ExpectedPath {
    Anything,
    File,
    Directory,
}

impl ExpectedPath {
    /// Checks a path that `node` gives relative to `project`, and returns it joined to `project`.
    pub fn project_path(self, reader: &Reader, project: &Path, node: &Scalar) -> Result<PathBuf> {
        use LoadReason::{MissingFile, ProjPathInvalid, ProjPathInvalidKind};
        let refuse = |reason, problem: &str| {
            Err(Error::load(reason, format!("Specified path '{}' {problem}", node.text)).at(&node.at))
        };
        let relative = Path::new(node.as_str());
        let path: PathBuf = project.join(relative).components().collect();
        if reader.is_symlink(&path) {
            return refuse(ProjPathInvalidKind, "is a symbolic link");
        }
        if relative.components().find(|part| *part != Component::CurDir) == Some(Component::ParentDir) {
            return refuse(ProjPathInvalid, "starts outside the project");
        }
        match reader.resolve(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => refuse(MissingFile, "does not exist"),
            Err(error) => refuse(MissingFile, &format!("cannot be reached: {error}")),
            Ok((resolved, _)) if !resolved.starts_with(project) => {
                refuse(ProjPathInvalid, "leads outside the project")
            }
            Ok(_) if relative.is_absolute() => {
                refuse(ProjPathInvalid, "must be relative to the project's folder")
            }
            Ok((_, kind)) if self == Self::File && !kind.is_file() => {
                refuse(ProjPathInvalidKind, "is not a regular file")
            }
            Ok((_, kind)) if self == Self::Directory && !kind.is_dir() => {
                refuse(ProjPathInvalidKind, "is not a directory")
            }
            Ok((_, kind)) if !kind.is_file() && !kind.is_dir() => {
                refuse(ProjPathInvalidKind, "is a special file")
            }
            Ok(_) => Ok(path),
        }
    }
}
