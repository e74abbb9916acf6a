//! The report of one build: whether its commands ran and why, and what was staged where.

use std::fmt;

use bstd_base::Result;
use bstd_store::{ArtifactName, Digest, Store};
use serde::{Deserialize, Serialize};

use super::records::BUILD_REPORTS;
use crate::event::ReusedResult;

/// The report of a build that had commands, stored under its artifact's strong key.
#[derive(Serialize, Deserialize)]
pub(crate) struct BuildReport {
    /// The build's log, which tells its artifact from another with the same key.
    pub log: Option<Digest>,
    pub outcome: CommandOutcome,
    /// What was staged, in order. A later layer's file replaces an earlier one's. Empty without a trace.
    pub layers: Vec<Layer>,
    /// The folder that became the artifact.
    pub collected: Option<String>,
}

/// One tree that went into the sandbox.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Layer {
    pub origin: FileOrigin,
    /// `None` if commands got only the digest of a tree that held it.
    pub location: Option<String>,
    pub files: Digest,
    pub has_integration_commands: bool,
}

/// Where a file in a sandbox came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum FileOrigin {
    /// `project` and `name` identify the element. `full_name` has the junctions of the project that was built.
    Element {
        project: String,
        name: String,
        full_name: String,
    },
    OwnSources,
    Integration,
}

/// What became of a build's commands.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum CommandOutcome {
    Reused(ReusedResult),
    Ran(RunReason),
}

/// Why no earlier result stands in for a build's commands.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum RunReason {
    ReuseOff,
    ContentOnly,
    Workspace,
    Incremental,
    Forced,
    NoTrace,
    Rebuild,
    Untraceable,
    OtherCommand,
    Expired,
    Differs(ChangedFile),
}

/// The first path about which a command would have got another answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChangedFile {
    /// Absolute, in the sandbox.
    pub path: String,
    pub change: PathChange,
    /// The directory that the command used, if it did not ask about `path` itself.
    pub directory: Option<String>,
    pub origin: Option<FileOrigin>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum PathChange {
    Added,
    Removed,
    Content,
    Target,
    Attributes,
    /// A directory has other entries, and it is not known which.
    Entries,
}

impl BuildReport {
    pub fn save(&self, store: &Store, name: &ArtifactName) -> Result<()> {
        Ok(store.put_record(&[BUILD_REPORTS, name.project(), name.element(), name.key()], self)?)
    }

    /// Reads the report for `name`, which must have the strong key.
    pub fn of(store: &Store, name: &ArtifactName) -> Option<Self> {
        store.record(&[BUILD_REPORTS, name.project(), name.element(), name.key()])
    }
}

impl fmt::Display for RunReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ReuseOff => "bstd.yaml says 'reuse: off'",
            Self::ContentOnly => "bstd.yaml says 'reuse: content', and no earlier build had the same inputs",
            Self::Workspace => "it has a workspace",
            Self::Incremental => "it keeps incremental state",
            Self::Forced => "a real build was asked for",
            Self::NoTrace => "no earlier build left a trace",
            Self::Rebuild => "this very artifact was built before, and is gone",
            Self::Untraceable => "its sandbox cannot be traced, and no earlier build had the same inputs",
            Self::OtherCommand => "its commands, environment or sandbox settings changed",
            Self::Expired => "the earlier build's trace or result has expired",
            Self::Differs(file) => return file.fmt(f),
        })
    }
}

impl fmt::Display for ChangedFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path.escape_debug())?;
        match &self.origin {
            Some(FileOrigin::Element { full_name, .. }) => write!(f, " from {full_name}")?,
            Some(FileOrigin::OwnSources) => f.write_str(" from its own sources")?,
            Some(FileOrigin::Integration) => f.write_str(" from integration commands")?,
            None => {}
        }
        f.write_str(match self.change {
            PathChange::Added => " was added",
            PathChange::Removed => " was removed",
            PathChange::Content => " changed",
            PathChange::Target => " points elsewhere",
            PathChange::Attributes => " has another size, mode or time",
            PathChange::Entries => " has other entries",
        })?;
        match &self.directory {
            Some(directory) => write!(f, ", and the build used the directory {}", directory.escape_debug()),
            None => Ok(()),
        }
    }
}
