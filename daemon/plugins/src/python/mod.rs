//! Runs a project's Python plugins in worker processes.
//!
//! The daemon makes a call; the worker asks questions while it works on it, then answers. A call at load
//! time is remembered with its questions and the answers they got. While the same questions get the same
//! answers, its result stands and no Python runs.

mod context;
mod directory_api;
mod element;
mod element_api;
mod mirror;
mod observed_path;
mod plugin;
mod questions;
mod sandbox_api;
mod source;

pub use plugin::{Plugin, PluginLocation, PluginType};

use bstd_base::{Domain, Error};

/// The worker and the daemon disagree about their protocol, which only a plugin's bad argument can cause.
fn protocol_error(problem: impl std::fmt::Display) -> Error {
    Error::new(Domain::Plugin, format!("The plugin passed or returned a value of the wrong type: {problem}"))
}
