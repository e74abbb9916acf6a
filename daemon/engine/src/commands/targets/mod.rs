//! From the names on a command line to graphs and artifacts. Most commands start here.

mod load;
mod pull;
mod reader;
mod resolve;
mod shorthand;

pub(crate) use pull::{PullFrom, run_jobs};
pub(crate) use reader::ArtifactReader;
pub(crate) use resolve::Resolved;
