//! The JSON-RPC 2.0 interface of bstd: the wire types and methods that the daemon and its clients share.
//!
//! - A [`Method`] is a marker type, such as [`Build`], that ties a method's name to its parameters and
//!   result. `method.rs` lists them all. The other modules group the types by subject.
//! - An [`Invocation`] is in the parameters of every call about a project: the client's folder, environment
//!   and options.
//! - A [`Notification`] carries one [`Event`] of a running call, such as a log message or a job's new state.
//! - An [`ErrorReport`] is the `data` of a failed command's error.
//! - A [`ProcessContext`] is what a daemon must have in common with a client in order to serve it.
//! - Four types have a second, plainer name, at the end of this file.
//!
//! A client connects to the Unix socket at [`socket_path`], and writes a request as one line of JSON. While
//! the call runs, the daemon sends notifications about it on the same connection. The response comes last.
//!
//! Invariants:
//! - This is a released API: public names, serde names and schema names are not changed or removed.
//! - `docs/openrpc.json` is generated from these types, with their doc comments, by the `openrpc` feature.
//! - The crate depends on no other part of bstd.

/// Declares wire types: serialisable, and described in the OpenRPC document.
macro_rules! wire {
    ($($item:item)*) => {$(
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "openrpc", derive(schemars::JsonSchema))]
        $item
    )*};
}

mod artifact;
mod build;
mod cache;
mod catalog;
mod completion;
mod context;
mod daemon;
mod diff;
mod editor;
mod error;
mod event;
mod invocation;
mod method;
#[cfg(feature = "openrpc")]
pub mod openrpc;
mod query;
mod reuse;
mod show;
mod socket;
mod source;
mod watch;
mod why;
mod workspace;

pub use artifact::*;
pub use build::*;
pub use cache::*;
pub use catalog::*;
pub use completion::*;
pub use context::*;
pub use daemon::*;
pub use diff::*;
pub use editor::*;
pub use error::*;
pub use event::*;
pub use invocation::*;
pub use method::*;
pub use query::*;
pub use reuse::*;
pub use show::*;
pub use socket::*;
pub use source::*;
pub use watch::*;
pub use why::*;
pub use workspace::*;

// Plainer names for released types. The schemas keep the original names.
pub use self::{
    Checkup as DoctorResult, Forecast as DryRunResult, Question as GraphQueryKind, Standing as VersionStatus,
};

/// The BuildStream release whose format, keys and commands bstd follows.
pub const BUILDSTREAM_VERSION: &str = "2.8.1";

fn is_false(value: &bool) -> bool {
    !value
}
