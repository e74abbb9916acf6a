//! Reading and removing artifacts. A target is an element, an artifact name, a glob of either,
//! `ELEMENT~N`, or the start of a key.

use std::path::PathBuf;

use crate::{Deps, Invocation};

wire! {
    #[derive(Default)]
    #[serde(default)]
    pub struct ArtifactParams {
        pub invocation: Invocation,
        pub targets: Vec<String>,
        /// `none` by default.
        pub deps: Option<Deps>,
        /// For `show`, `log` and `list-contents`: read from this server instead of the local cache.
        pub remote: Option<String>,
        /// For `show`: describe each artifact that is there.
        pub details: bool,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct CheckoutParams {
        pub invocation: Invocation,
        /// Inside a workspace, its element by default.
        pub target: Option<String>,
        /// `run` by default.
        pub deps: Option<Deps>,
        pub destination: Destination,
        /// Overwrite what is at the destination.
        pub force: bool,
        /// Skip the integration commands.
        pub no_integrate: bool,
        /// Write the target's build tree instead, without dependencies.
        pub buildtree: bool,
    }

    #[serde(tag = "type", rename_all = "kebab-case")]
    pub enum Destination {
        Directory {
            /// A folder named after the target by default.
            #[serde(default)]
            path: Option<PathBuf>,
            #[serde(default)]
            hardlinks: bool,
        },
        Tar {
            /// Without a path, the tarball goes to the one descriptor that the request's bytes carry.
            #[serde(default)]
            path: Option<PathBuf>,
            #[serde(default)]
            compression: Option<Compression>,
        },
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum Compression {
        Gz,
        Xz,
        Bz2,
    }

    pub struct ArtifactDetails {
        /// `project/element/key`, with the strong key.
        pub name: String,
        /// RFC 3339, in UTC. Unknown for what was pulled, or built by BuildStream.
        pub built_at: Option<String>,
        /// The bytes in its files.
        pub size: u64,
        pub workspace: bool,
        pub failed: bool,
        pub incremental: bool,
        pub pinned: bool,
    }

    pub struct ArtifactStates {
        pub artifacts: Vec<ArtifactStatus>,
    }

    pub struct ArtifactStatus {
        /// The element's name, or the artifact's if it was asked for by name.
        pub name: String,
        pub state: ArtifactState,
        /// `project/element/key`, if the key is known.
        pub artifact: Option<String>,
        pub details: Option<ArtifactDetails>,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "kebab-case")]
    pub enum ArtifactState {
        Cached,
        Failed,
        NotCached,
        /// Not cached, but a server has it.
        Available,
    }

    /// One entry for each cached target. Targets that are not cached are left out, with a warning.
    pub struct ArtifactLogs {
        pub artifacts: Vec<ArtifactLog>,
    }

    pub struct ArtifactLog {
        /// The name of the element.
        pub name: String,
        /// Files in the cache, to be read and not changed.
        pub files: Vec<PathBuf>,
    }

    /// One entry for each cached target. Targets that are not cached are left out, with a warning.
    pub struct ArtifactListings {
        pub artifacts: Vec<ArtifactListing>,
    }

    pub struct ArtifactListing {
        pub name: String,
        pub entries: Vec<ListedEntry>,
    }

    pub struct ListedEntry {
        pub path: String,
        #[serde(flatten)]
        pub kind: EntryKind,
    }

    #[serde(tag = "type", rename_all = "kebab-case")]
    pub enum EntryKind {
        Directory,
        File { size: u64, executable: bool },
        Symlink { target: String },
    }

    pub struct Deleted {
        /// The names of the artifacts that were removed.
        pub removed: Vec<String>,
    }
}

impl Default for Destination {
    fn default() -> Self {
        Self::Directory { path: None, hardlinks: false }
    }
}
