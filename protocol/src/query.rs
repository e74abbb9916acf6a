//! Questions about a project's graph and its options.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::{Invocation, Location};

wire! {
    pub struct GraphQueryParams {
        #[serde(default)]
        pub invocation: Invocation,
        pub question: Question,
        /// For `rdeps`, `affected` and `provides`: look only at these elements and their dependencies,
        /// not at the whole project.
        #[serde(default)]
        pub within: Vec<String>,
    }

    #[serde(tag = "kind", rename_all = "kebab-case")]
    pub enum Question {
        /// What elements depend on.
        Deps(Neighborhood),
        /// What depends on elements.
        Rdeps(Neighborhood),
        /// A shortest chain of dependencies.
        Path { from: String, to: String, #[serde(default)] scope: QueryScope },
        /// The elements whose strict keys a change to files reaches.
        Affected { files: Vec<PathBuf> },
        /// The cached artifacts that hold a path, or match a glob.
        Provides { path: String },
        /// Where a variable gets its value. An empty `element` stands for the current workspace's.
        Variable { name: String, element: String },
    }

    pub struct Neighborhood {
        pub elements: Vec<String>,
        #[serde(default)]
        pub scope: QueryScope,
        /// The most steps to take; no limit by default.
        pub depth: Option<u32>,
    }

    #[derive(Copy, Eq, Default)]
    #[serde(rename_all = "kebab-case")]
    pub enum QueryScope {
        #[default]
        All,
        /// Build dependencies, and what they need at run time.
        Build,
        Run,
    }

    #[derive(Default)]
    pub struct GraphQueryResult {
        /// Each after its dependencies; for `path`, from its start to its end.
        pub elements: Vec<String>,
        /// The dependencies that lead to them.
        pub edges: Vec<DependencyEdge>,
        /// For `provides`.
        pub provided: Vec<ProvidedPath>,
        /// For `provides`: the elements that could not be searched.
        pub not_cached: Vec<String>,
        /// For `variable`: the one asked for, then all that it uses.
        pub variables: Vec<VariableOrigin>,
        /// The elements that do not load. They are left out, unless `affected` finds that the change reaches
        /// them.
        pub not_loaded: Vec<String>,
    }

    pub struct DependencyEdge {
        /// The element that depends on the other.
        pub from: String,
        pub to: String,
        pub build: bool,
        pub runtime: bool,
    }

    pub struct ProvidedPath {
        pub element: String,
        pub path: String,
    }

    pub struct VariableOrigin {
        pub name: String,
        pub value: String,
        pub unexpanded: String,
        /// Absent for one that an option exports, or that bstd works out.
        pub location: Option<Location>,
        /// The option that exports it.
        pub option: Option<String>,
        /// The variables that its text names.
        pub uses: Vec<String>,
    }

    #[derive(Default)]
    #[serde(default)]
    pub struct ProjectOptionsParams {
        pub invocation: Invocation,
    }

    pub struct ProjectOptionsResult {
        pub options: Vec<ProjectOption>,
        pub presets: Vec<OptionPreset>,
    }

    /// A project option. Values are written as the command line takes them.
    pub struct ProjectOption {
        pub name: String,
        #[serde(rename = "type")]
        pub kind: String,
        pub description: String,
        pub values: Vec<String>,
        pub default: String,
        /// With the user's configuration, the preset and the command line applied.
        pub value: String,
        pub variable: Option<String>,
    }

    pub struct OptionPreset {
        pub name: String,
        pub values: BTreeMap<String, String>,
    }
}
