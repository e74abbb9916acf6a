//! Which elements share traces with the artifact servers, and the steps that jobs take for that.

use std::sync::Arc;

use bstd_graph::config::Reuse;
use bstd_graph::{Definition, ElementId, Graph, Scope};
use bstd_store::ArtifactName;

use crate::cache::history::BuildRecord;
use crate::cache::remote_traces::{RemoteTraces, TraceServers};
use crate::cache::traces::TracedBuilds;
use crate::request::{CacheKind, Direction, Remotes, Request};
use crate::scheduler::{Job, JobContext, Outcome};

/// Whether the cache or a server has traces of the element. It asks a server at most once in a request.
pub(crate) fn exist(request: &Request, graph: &Graph, id: ElementId) -> bool {
    let definition = &graph[id].definition;
    exist_locally(request, definition)
        || servers_to_pull(request, graph, id)
            .is_some_and(|remotes| exist_on(request, &remotes, &[element_name(definition)]))
}

/// Like [`exist`], for any of many elements, whose lookups share calls.
pub(crate) fn exist_for_any(request: &Request, graph: &Graph, ids: &[ElementId]) -> bool {
    let definitions = ids.iter().map(|id| &*graph[*id].definition);
    let mut traced: Vec<_> = definitions.filter(|it| is_traced(request, it)).collect();
    traced.sort_by(|a, b| a.project.name.cmp(&b.project.name));
    traced.iter().any(|it| exist_locally(request, it))
        || traced.chunk_by(|a, b| a.project.name == b.project.name).any(|same_project| {
            let names: Vec<_> = same_project.iter().map(|it| element_name(it)).collect();
            usable_remotes(request, graph, same_project[0]).is_some_and(|it| exist_on(request, &it, &names))
        })
}

fn is_traced(request: &Request, definition: &Definition) -> bool {
    definition.plugin.runs_commands()
        && definition.workspace.is_none()
        && request.settings.reuse.of(&definition.full_name) == Reuse::Reads
}

/// An artifact's name without a key.
fn element_name(definition: &Definition) -> ArtifactName {
    ArtifactName::new(&definition.project.name, &definition.name, "")
}

fn exist_locally(request: &Request, definition: &Definition) -> bool {
    is_traced(request, definition)
        && !TracedBuilds::of(request.store(), &element_name(definition)).builds.is_empty()
}

fn exist_on(request: &Request, remotes: &Remotes, names: &[ArtifactName]) -> bool {
    let servers = TraceServers {
        indexes: remotes.indexes.clone(),
        stores: remotes.stores.clone(),
        known_lists: remotes.trace_lists.clone(),
        unreachable: request.unreachable.clone(),
        cache: request.cache.clone(),
        invocation: request.invocation.clone(),
        cancel: request.cancel.clone(),
        reporter: request.reporter.clone(),
    };
    !servers.look_up(names).is_empty()
}

fn job_servers(context: &JobContext, remotes: &Remotes) -> TraceServers {
    TraceServers {
        indexes: remotes.indexes.clone(),
        stores: remotes.stores.clone(),
        known_lists: remotes.trace_lists.clone(),
        unreachable: context.unreachable.clone(),
        cache: context.cache.clone(),
        invocation: context.invocation.clone(),
        cancel: context.cancel.clone(),
        reporter: context.reporter.clone(),
    }
}

fn usable_remotes(request: &Request, graph: &Graph, definition: &Definition) -> Option<Arc<Remotes>> {
    let project = &definition.project.name;
    let remotes = request.remotes(CacheKind::Artifacts, Direction::Pull, project, Some(graph)).ok()?;
    remotes.are_usable().then_some(remotes)
}

/// Whether a workspace goes into the element's build. The edit loop asks no server about such a build.
pub(crate) fn stages_a_workspace(graph: &Graph, id: ElementId) -> bool {
    graph.walk(&[id], Scope::Build).into_iter().chain([id]).any(|id| graph[id].definition.workspace.is_some())
}

/// The servers whose traces the element's build may use, if there are any.
pub(crate) fn servers_to_pull(request: &Request, graph: &Graph, id: ElementId) -> Option<Arc<Remotes>> {
    let definition = &graph[id].definition;
    (is_traced(request, definition) && !stages_a_workspace(graph, id))
        .then(|| usable_remotes(request, graph, definition))?
}

/// Wraps an element's pull job so that, if it finds no artifact, it looks the element's traces up. [`exist`]
/// then has its answer, and does not hold the scheduler up.
pub(crate) fn with_lookup(
    job: Job,
    request: &Request,
    definition: &Definition,
    remotes: Arc<Remotes>,
) -> Job {
    if !is_traced(request, definition) || !remotes.are_usable() {
        return job;
    }
    let (names, work) = ([element_name(definition)], job.work);
    let work = move |context: &JobContext| {
        let outcome = work(context)?;
        if matches!(outcome, Outcome::Skipped(_)) {
            job_servers(context, &remotes).look_up(&names);
        }
        Ok(outcome)
    };
    Job { work: Arc::new(work), ..job }
}

/// The servers' traces for the build of `name`. `None` if this cache has had that artifact before, since the
/// user then wants a real build.
pub(super) fn for_build(
    context: &JobContext,
    remotes: &Remotes,
    name: &ArtifactName,
) -> Option<RemoteTraces> {
    (BuildRecord::of(&context.cache.store, name).is_none())
        .then(|| RemoteTraces::new(job_servers(context, remotes), name.clone()))
}

/// Pushes the traces of the build that made `name`, if the cache has them. `element` is its full name.
pub(super) fn push(context: &JobContext, remotes: &Remotes, element: &str, name: &ArtifactName) {
    if context.settings.reuse.of(element) == Reuse::Reads
        && let Some(build) = TracedBuilds::of(&context.cache.store, name).that_made(name.key())
    {
        job_servers(context, remotes).push(name, build);
    }
}
