//! Element and source kinds, behind traits shaped like BuildStream's plugin API.
//!
//! A kind sees only what it is handed: its configuration when a project loads, and a [`Build`] or a
//! [`SourceJob`] when it works. It knows nothing of how projects are found or jobs are scheduled.

mod aliases;
mod batch;
mod build;
mod element;
pub mod elements;
mod overlaps;
mod project;
pub mod python;
mod sandbox;
mod settings;
mod source;
pub mod sources;
mod splits;
mod warnings;

pub use aliases::{Aliases, Mirror, ParentAliases, Purpose, Substitute, UriPolicy};
pub use batch::{Batch, Command, Role, quote};
pub use build::{Build, BuildHost, BuildMode, CONFIGURED_MARKER, Contents, Placement};
pub use element::{
    Dependency, Element, ElementId, ElementKind, ElementSetup, Neighbors, Peer, PeerSource, Traits,
};
pub use overlaps::OverlapAction;
pub use project::{Aspect, Disk, Expect, Inputs, ProjectInfo, Receipt};
pub use sandbox::Sandbox;
pub use settings::{SandboxConfig, Settings};
pub use source::{Reference, Source, SourceJob, SourceKind, SourceSetup, SourceTraits, Tracking};
pub use splits::Selection;
pub use warnings::FatalWarnings;
