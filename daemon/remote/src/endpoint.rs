//! Where a server is, and how to talk to it.

use std::path::PathBuf;
use std::time::Duration;

/// The URL, credentials and connection settings of one server, as they were configured.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Endpoint {
    pub url: String,
    pub instance_name: Option<String>,
    pub server_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub access_token: Option<PathBuf>,
    pub token_reload_interval: Option<Duration>,
    pub keepalive: Option<Duration>,
    pub retry_limit: Option<u32>,
    pub retry_delay: Option<Duration>,
    /// How long a call may go without progress.
    pub request_timeout: Option<Duration>,
}

/// A role that a cache server can be used in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    /// The Remote Asset API.
    Index,
    /// Content-addressable storage.
    Storage,
}
