//! Clients of Remote Execution and Remote Asset servers.
//!
//! Every call blocks its thread until it is done or its [`Transfer`] is cancelled.

mod asset;
mod batches;
mod capabilities;
mod check;
mod connection;
mod content;
mod credentials;
mod dial;
mod download;
mod endpoint;
mod error;
mod error_details;
mod execution;
mod limits;
mod server;
mod tls;
mod transfer;
mod upload;

pub use asset::{Asset, Found};
pub use content::Content;
pub use endpoint::{Endpoint, Service};
pub use error::{RemoteError, Result};
pub use error_details::ErrorDetails;
pub use execution::{Answer, Cluster};
pub use server::{Server, Servers};
pub use transfer::{Direction, Progress, Transfer};
