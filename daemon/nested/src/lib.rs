//! Serves the Remote Execution API to the commands in a sandbox, on a socket that lasts for one run.
//!
//! The client is a build, and is not trusted: it reaches blobs by their digests, files in its own
//! sandbox, and new sandboxes with no network.

mod action;
mod action_cache;
mod authority;
mod bytestream;
mod cancel;
mod cas;
mod connection;
mod execution;
mod local_cas;
mod outputs;
mod session;
mod socket;
mod status;
mod trees;
mod upstream;

pub use action_cache::RECORDS;
pub use session::Backing;
pub use socket::Socket;
pub use upstream::Upstream;
