//! Loads projects into graphs of elements with cache keys, and redoes only what a change touches.
//!
//! - [`config::UserConfig`] is `buildstream.conf`. [`LoadSettings`] is all that a load depends on apart from
//!   files.
//! - A [`ProjectLoads`] serves the loads of one project under one set of settings.
//! - A [`Definition`] is one configured element. A [`Graph`] is an immutable snapshot of [`Element`]s:
//!   definitions with their dependencies and [`Keys`].
//! - [`partial`] loads no more than one file needs, for an editor.
//!
//! [`ProjectLoads::load`] returns its last graph for the same [`Targets`] if nothing that it read has changed. If
//! only elements or local sources were edited and the graph keeps its shape, it configures those elements
//! again. Otherwise the loader replays BuildStream's walk over projects, junctions and elements, whose order
//! decides the result. Parsed files, definitions and keys that are still fresh are reused on the way.
//!
//! Invariants:
//! - Keys are BuildStream's, byte for byte.
//! - A load reads project files through `bstd_files`, so every cached result knows when it is stale.
//! - Nothing here knows which artifacts are cached. A junction's sources come from a [`JunctionFetcher`].

pub mod config;
mod definition;
mod graph;
mod loader;
mod order;
mod project;
mod project_loads;
mod scope;
mod settings;
pub mod staged_junction;
pub mod workspaces;

pub use bstd_plugins::ElementId;
pub use definition::{Definition, ElementSource};
pub use graph::{BrokenElement, Element, Graph, Keys, ProjectSummary};
pub use loader::JunctionFetcher;
pub use project::{HostFile, ProjectRoot, ShellConfig};
pub use project_loads::ProjectLoads;
pub use scope::Scope;
pub use settings::{LoadSettings, Targets};

/// Loading one file of a project that may have errors.
pub mod partial {
    pub use crate::definition::ElementKindBase;
    pub use crate::loader::{ELEMENT_KEYS, LoaderCache, PartialLoad, PartialLoader};
    pub use crate::project::{EARLY_KEYS, OTHER_KEYS, PROJECT_FILE, ProjectConfig};
}
