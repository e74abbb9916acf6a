//! The socket that serves the Remote Execution API in a sandbox.

use bstd_graph::config::{ExecutionSpec, RemoteSpec};
use bstd_nested::{SocketOptions, Upstream};
use bstd_store::RefNamespace;

use crate::cache::Cache;

/// The servers and cache policy behind the socket, for a build whose artifact goes in `namespace`.
pub(crate) fn socket_options(
    cache: &Cache,
    services: Option<&ExecutionSpec>,
    namespace: RefNamespace,
) -> SocketOptions {
    let server = |spec: &RemoteSpec| cache.servers.get(&spec.endpoint);
    let upstream = services.and_then(|services| {
        Some(Upstream {
            storage: server(services.storage.as_ref()?),
            action_cache: services.action_cache.as_ref().map(server),
            push: services.action_cache.as_ref().is_some_and(|spec| spec.push),
            execution: services.execution.as_ref().map(server),
        })
    });
    SocketOptions { caches_results: namespace == RefNamespace::Clean, upstream, ..SocketOptions::default() }
}
