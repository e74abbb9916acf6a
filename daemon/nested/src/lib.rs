//! Serves the Remote Execution API to the commands in a sandbox, for tools such as recc.
//!
//! - A [`Socket`] is the server. It lasts for one run, and is mounted into that run's sandbox.
//! - [`SocketOptions`] says whether results may be cached, and names the [`Upstream`] servers, if there are any.
//! - `session` holds the state that the gRPC services share. The services are in `cas`, `bytestream`,
//!   `action_cache`, `execution` and `local_cas`.
//!
//! An `Execute` call first looks in the action cache. On a miss it waits for a slot, and `action` loads the
//! command and its inputs from the CAS. The action runs on the upstream cluster if it may, or else in a new
//! local sandbox, from whose final root `outputs` picks the declared outputs. A success is then cached.
//!
//! Invariants:
//! - The client is a build, and is not trusted: it reaches blobs by their digests, files in its own sandbox,
//!   and new sandboxes with no network.
//! - Errors that the client sees name no path on the host.
//! - An action ends when its client disconnects or the socket is dropped.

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

pub use action_cache::ACTION_RECORDS;
pub use session::SocketOptions;
pub use socket::Socket;
pub use upstream::Upstream;
