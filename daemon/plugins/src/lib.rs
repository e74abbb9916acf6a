//! Element and source kinds, behind traits shaped like BuildStream's plugin API.
//!
//! - An [`ElementKind`] configures an [`Element`], and a [`SourceKind`] a [`Source`].
//! - [`elements`] and [`sources`] are the core kinds, in Rust. [`python`] implements the same traits for a
//!   project's Python plugins, which run in the worker processes of a [`Python`].
//! - A [`Build`] is what an element works with while it stages and assembles, and a [`SourceJob`] is the same
//!   for a source.
//!
//! The loader calls `configure` and `unique_key`. A build job then calls [`Element::stage`], which merges the
//! trees of dependencies into the [`Sandbox`], and [`Element::assemble`], which queues commands in a
//! [`Batch`]. The batch becomes one action, and the engine's [`BuildHost`] answers it with the tree that the
//! commands left.
//!
//! Invariants:
//! - A kind sees only what it is handed. It knows nothing of how projects are found or jobs are scheduled.
//! - What a kind reads while it is configured is recorded by a `bstd_files::Reader`, so its key is never
//!   stale.
//! - Staging changes trees in memory. Only a command needs files.

mod api;
pub mod elements;
pub mod python;
pub mod sources;
mod workers;

pub use api::aliases::{
    AliasSubstitute, Aliases, Mirror, MirrorPlugin, ParentAliases, UriPolicy, UrlPurpose,
};
pub use api::batch::{Batch, Command, CommandRole, quote};
pub use api::build::{Build, BuildHost, BuildOptions, CONFIGURED_MARKER, Contents, StageOptions};
pub use api::element::{
    Dependency, Element, ElementGraph, ElementId, ElementKind, ElementSetup, ElementTraits, ElementView,
    SourceView,
};
pub use api::origin::{Origin, PinnedContent, TrackingTarget};
pub use api::overlaps::OverlapAction;
pub use api::project::{ExpectedPath, ProjectInfo};
pub use api::sandbox::Sandbox;
pub use api::settings::{SandboxConfig, Settings};
pub use api::source::{RefStorage, Source, SourceJob, SourceKind, SourceSetup, SourceTraits, TrackOutcome};
pub use api::splits::SplitSelection;
pub use api::staging_notes::{PlacedArtifact, StagingNotes};
pub use api::warnings::FatalWarnings;
pub use bstd_fetch::ArchiveLimits;
pub use workers::{PluginCallCache, Python};
