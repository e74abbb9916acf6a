//! Runs a project's Python plugins in worker processes.
//!
//! The daemon makes a call; the worker asks questions while it works on it, then answers. A call at load
//! time is remembered with its questions and the answers they got. While the same questions get the same
//! answers, its result stands and no Python runs.

mod building;
mod directories;
mod element;
mod mirror;
mod peers;
mod plugin;
mod questions;
mod scene;
mod sighting;
mod source;

pub use plugin::{Home, Plugin, PluginType};

use bstd_base::{Domain, Error};

/// The worker and the daemon disagree about their protocol, which only a plugin's bad argument can cause.
fn garbled(problem: impl std::fmt::Display) -> Error {
    Error::new(Domain::Plugin, format!("The plugin passed or returned a value of the wrong type: {problem}"))
}
