//! Answers one action: a command, and the tree that it runs in.
//!
//! - A [`Runner`] serves the actions of one sandbox. It decides who answers each.
//! - The [`TraceCache`] answers one that the same element ran in a root that differs only in what it did not read.
//! - The [`ActionCache`] answers one that the same element ran in an equal root. The results of integration
//!   commands are in an `IntegrationCache`, which all elements share.
//! - A [`LocalSandbox`] runs it on this machine, and a [`ClusterExecution`] on a Remote Execution cluster.
//! - An [`IncrementalState`] mounts the folders that persist between builds around it.
//!
//! A local command that fails is checked by [`host_failure`]. If a full disk, a lack of memory or a deleted
//! cache was the cause, the result is an error and not an exit code, so it is never cached as the element's
//! failure.
//!
//! Invariants:
//! - Only a success enters the action cache, and only one that no persistent state went into.
//! - A result is found only by the back end that made it.

pub(crate) mod action_cache;
pub(crate) mod cluster;
pub(crate) mod host_failure;
mod incremental;
mod local_sandbox;
pub(crate) mod remote_apis_socket;
mod runner;
pub(crate) mod trace_cache;

pub(crate) use action_cache::ActionCache;
pub(crate) use cluster::ClusterExecution;
pub(crate) use incremental::IncrementalState;
pub(crate) use local_sandbox::{BackendChoice, LocalSandbox, Streams};
pub(crate) use runner::Runner;
pub(crate) use trace_cache::TraceCache;
