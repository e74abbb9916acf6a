//! Implements the plugin traits for a project's Python plugins, which run in worker processes.
//!
//! - A [`Plugin`] is one imported kind. `element`, `source` and `mirror` adapt it to the three kinds of
//!   trait.
//! - A `CallContext` is one call to a worker. Its `HandleTables` number the things that the worker may refer
//!   to.
//! - A `Question` is a request from the worker during a call. `questions` answers it, with `element_api`,
//!   `sandbox_api` and `directory_api`.
//!
//! The daemon sends a call as a line of JSON, answers the worker's questions, and receives a result or an
//! error. A call that changes nothing goes through `CallContext::call_cached`, which stores the result with
//! each question and a hash of its answer. Next time it answers the same questions itself. If no answer
//! differs, the result is reused and no Python runs.
//!
//! Invariants:
//! - During a cached call, the worker reports each file and variable that the plugin reads, as a question.
//! - A result is not stored if the call did something that cannot be replayed, or if a file changed under it.
//! - A plugin instance is made anew for each call. Only a build keeps its worker and instance between steps.

mod context;
mod directory_api;
mod element;
mod element_api;
mod entry_order;
mod mirror;
mod observed_path;
mod plugin;
mod questions;
mod sandbox_api;
mod source;

pub use plugin::{Plugin, PluginLocation, PluginType};

use bstd_base::{Domain, Error};

/// The error for a message that does not fit the protocol, which only a plugin's bad argument or result can
/// cause.
fn protocol_error(problem: impl std::fmt::Display) -> Error {
    Error::new(Domain::Plugin, format!("The plugin passed or returned a value of the wrong type: {problem}"))
}
