//! What every layer of the daemon needs: to fail, to stop, to tell the user, and to hash.
//!
//! - [`Error`] is the one error type. It has BuildStream's [`Domain`] and [`Reason`], which scripts read, and may
//!   point at the place in a YAML file that caused it: a [`Provenance`].
//! - [`Cancel`] tells running work to stop. Work either checks it, or registers a callback that ends a wait.
//!   It carries the work's [`Suspension`], which tells it to pause.
//! - [`Reporter`] takes the messages of one request or job, and passes them to a [`Sink`].
//! - [`Key`] is a SHA-256 hash: a cache key, or a [`key::Fingerprint`] of what a remembered result depends on.
//! - [`parallel`] spreads work over threads that no other request is using.
//!
//! An error starts as `Error::new(domain, message)` where the failure is seen. Each layer on the way up may add
//! context, a hint or a position. The server turns it into the error of a JSON-RPC response.
//!
//! Invariants:
//! - Nothing here reads a file or knows of projects.
//! - The names of domains and reasons are released: they are only ever added to.
//! - An error counts as a cancellation only if it came from a [`Cancel`]. A plugin cannot make one up.

mod bytes;
mod cancel;
mod error;
pub mod key;
pub mod parallel;
mod path;
pub mod platform;
pub mod provenance;
mod reason;
mod report;
mod suggest;
mod suspension;
mod wide_encoding;

pub use bytes::Bytes;
pub use cancel::{Cancel, Registration};
pub use error::{Error, Result};
pub use key::Key;
pub use path::{normalize, path_components};
pub use provenance::{Provenance, SourceFile};
pub use reason::{Domain, LoadReason, Reason};
pub use report::{Collector, Level, Message, Progress, Reporter, Sink, Subject};
pub use suggest::near_miss;
pub use suspension::{KeepRunning, Suspension, SuspensionCallback};
pub use wide_encoding::wide_encoding;

/// A process environment.
pub type Environment = std::collections::BTreeMap<String, String>;
