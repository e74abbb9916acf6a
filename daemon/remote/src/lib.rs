//! Clients of Remote Execution and Remote Asset servers.
//!
//! - [`ServerPool`] holds one [`Server`] for each [`Endpoint`] that a command uses, reached through its [`Network`].
//! - A [`Server`] uploads and downloads [`Content`], looks up and pushes an [`Asset`], and executes actions.
//! - A [`Cluster`] is the execution, storage and action cache servers that together run an action.
//! - A [`Transfer`] is the context of a call: the local store, cancellation and a progress callback.
//!
//! [`Server::download`] walks the trees a level at a time and leaves out what the store has. `batches` splits
//! the rest into calls that fit the server's limits. `call` makes each call, with a timeout and retries, when
//! `in_flight` has room for it, over a `connection` from `dial`. Large blobs go through `read_stream` and
//! `write_stream`, which resume. Each blob is hashed as it is written to the store.
//!
//! Invariants:
//! - Every call blocks its thread until it is done or its [`Transfer`] is cancelled. Async code stays inside.
//! - A timeout counts time without progress, so a slow transfer does not fail.
//! - No blob from a server enters the store unless it matches its digest.

mod activity;
mod address;
mod asset;
mod batches;
mod blob_writer;
mod call;
mod capabilities;
mod check;
mod connection;
mod content;
mod credential_helper;
mod credentials;
mod dial;
mod download;
mod endpoint;
mod error;
mod error_details;
mod execution;
mod in_flight;
mod limits;
mod network;
mod proxy;
mod read_stream;
mod server;
mod tls;
mod transfer;
mod upload;
mod write_stream;

pub use asset::{Asset, Found};
pub use content::Content;

pub use endpoint::{Endpoint, Service};
pub use error::{RemoteError, Result};
pub use error_details::ErrorDetails;
pub use execution::{Answer, Cluster};
pub use network::{CredentialHelpers, Network};
pub use server::{Server, ServerPool};
pub use transfer::{Direction, Progress, Transfer};
