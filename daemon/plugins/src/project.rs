//! What a kind may know of its project while it is configured.

use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use bstd_base::{Environment, Error, LoadReason, Result};
use bstd_format::Scalar;
use bstd_store::Tree;

use crate::{Aliases, FatalWarnings};

/// Reads the disk on behalf of a kind, and notes what the answer depends on.
pub trait Inputs: Sync {
    /// The path with its links followed, and what is there.
    fn resolve(&self, path: &Path) -> io::Result<(PathBuf, std::fs::FileType)>;

    fn is_symlink(&self, path: &Path) -> bool;

    /// Hashes a folder, or a file as the only entry of one, without storing anything.
    fn tree(&self, path: &Path, mtimes: bool) -> Result<Tree>;

    fn is_program(&self, path: &Path) -> bool;

    /// Text that changes when that aspect of the path does.
    fn signature(&self, path: &Path, aspect: Aspect) -> String;

    /// A variable of the client's environment.
    fn variable(&self, name: &str) -> Option<String>;

    /// Keeps whatever is being worked out from being reused.
    fn spoil(&self);

    /// Stands for all that has been read so far.
    fn receipt(&self) -> Arc<dyn Receipt>;
}

#[derive(Clone, Copy)]
pub enum Aspect {
    /// What kind of thing is there, if anything.
    Presence,
    Contents,
    Listing,
}

pub trait Receipt: Send + Sync {
    /// Whether reading again, for a client with this environment, would give the same.
    fn holds(&self, environment: &Environment) -> bool;
}

/// The daemon's watched view of the disk.
pub trait Disk: Send + Sync {
    fn inputs<'a>(&'a self, environment: &'a Environment) -> Box<dyn Inputs + 'a>;
}

pub struct ProjectInfo {
    pub name: String,
    /// With links followed.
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
pub enum Expect {
    Anything,
    File,
    Directory,
}

impl Expect {
    /// Checks a path that `node` gives relative to `project`, and returns it joined to `project`.
    pub fn project_path(self, inputs: &dyn Inputs, project: &Path, node: &Scalar) -> Result<PathBuf> {
        use LoadReason::{MissingFile, ProjPathInvalid, ProjPathInvalidKind};
        let refuse = |reason, problem: &str| {
            Err(Error::load(reason, format!("Specified path '{}' {problem}", node.text)).at(&node.at))
        };
        let relative = Path::new(node.as_str());
        let path: PathBuf = project.join(relative).components().collect();
        if inputs.is_symlink(&path) {
            return refuse(ProjPathInvalidKind, "is a symbolic link");
        }
        if relative.components().find(|part| *part != Component::CurDir) == Some(Component::ParentDir) {
            return refuse(ProjPathInvalid, "starts outside the project");
        }
        match inputs.resolve(&path) {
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
