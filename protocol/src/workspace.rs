//! Workspaces, and the state of incremental builds.

use std::path::PathBuf;

use crate::Invocation;

wire! {
    #[derive(Default)]
    #[serde(default)]
    pub struct WorkspaceOpenParams {
        pub invocation: Invocation,
        pub elements: Vec<String>,
        /// For one element. By default, a folder named after it under the user's `workspacedir`.
        pub directory: Option<PathBuf>,
        /// Take the folder as it is.
        pub no_checkout: bool,
        /// Replace an open workspace, and what the folder holds.
        pub force: bool,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct WorkspaceCloseParams {
        pub invocation: Invocation,
        /// Inside a workspace, its element by default.
        pub elements: Vec<String>,
        pub all: bool,
        pub remove_dir: bool,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct WorkspaceResetParams {
        pub invocation: Invocation,
        /// Inside a workspace, its element by default.
        pub elements: Vec<String>,
        pub all: bool,
        /// Keep the files, and forget the last build.
        pub soft: bool,
    }

    /// The workspaces that a call listed or changed.
    pub struct Workspaces {
        pub workspaces: Vec<WorkspaceInfo>,
    }

    pub struct WorkspaceInfo {
        pub element: String,
        pub directory: PathBuf,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct IncrementalDropParams {
        pub invocation: Invocation,
        /// If empty, all of the project's; or outside a project, all.
        pub elements: Vec<String>,
    }

    pub struct IncrementalStates {
        pub states: Vec<IncrementalState>,
    }

    /// The folders that persist between one element's incremental builds.
    pub struct IncrementalState {
        pub project: PathBuf,
        pub element: String,
        /// Where they are kept.
        pub directory: PathBuf,
        pub bytes: u64,
    }
}
