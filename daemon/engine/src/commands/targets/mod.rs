//! Turns the names on a command line into graphs and artifacts. Most commands start here.
//!
//! - [`load`] loads elements into a graph, and fetches the junctions on the way.
//! - [`resolve`] also takes artifact names, and gives [`ResolvedTargets`]. [`shorthand`] expands `ELEMENT~N`
//!   and key prefixes.
//! - [`pull`] resolves, pulls what is missing, and resolves again.
//! - An [`ArtifactReader`] reads the targets' artifacts from the local cache or from one server.
//! - [`stage`] combines artifacts into one root.
//!
//! Most of these are methods of `Request`, which live here because they run jobs.

mod load;
mod pull;
mod reader;
mod resolve;
mod shorthand;
mod stage;
mod staged_junction;

pub(crate) use pull::{PullFrom, run_jobs};
pub(crate) use reader::ArtifactReader;
pub(crate) use resolve::{ResolvedTargets, single_target};
pub(crate) use stage::staged_root;
