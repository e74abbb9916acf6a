//! Tracking and checking out sources.

use std::path::PathBuf;

use serde_json::{Map, Value};

use crate::{Deps, Destination, Invocation};

wire! {
    #[derive(Default)]
    #[serde(default)]
    pub struct TrackParams {
        pub invocation: Invocation,
        /// Element names or globs; the project's default targets if empty.
        pub targets: Vec<String>,
        /// `none` by default, with which a filter element stands for the element that it filters.
        pub deps: Option<Deps>,
        pub except: Vec<String>,
        /// Also track dependencies in other projects.
        pub cross_junctions: bool,
    }

    pub struct TrackResult {
        /// In the order of the elements, and of their sources.
        pub changed: Vec<ChangedRef>,
    }

    pub struct ChangedRef {
        /// The element's name, with the junctions that lead to it.
        pub element: String,
        /// The position among the element's sources, counted from 0.
        pub source: usize,
        pub kind: String,
        /// The keys that were replaced or removed, as they were. For most kinds that is `ref`.
        pub old: Map<String, Value>,
        /// The keys that were replaced or added, as they are now.
        pub new: Map<String, Value>,
        /// The files that hold them.
        pub files: Vec<PathBuf>,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct SourceCheckoutParams {
        pub invocation: Invocation,
        /// Inside a workspace, its element by default.
        pub target: Option<String>,
        /// `none` by default.
        pub deps: Option<Deps>,
        pub except: Vec<String>,
        /// The default folder is `source-checkout`.
        pub destination: Destination,
        /// Overwrite what is at the destination.
        pub force: bool,
        /// Add shell scripts that build the elements outside a sandbox.
        pub include_build_scripts: bool,
    }
}
