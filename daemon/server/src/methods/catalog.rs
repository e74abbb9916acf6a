//! `artifact.list`, `diff`, `origins`, `pin` and `unpin`.

use bstd_base::Result;
use bstd_engine::Request;
use bstd_engine::commands::catalog::{self, BuildLocation, Details, Origins, TextDiff};
use bstd_protocol as wire;

use super::artifact::file_change;
use super::{Table, selection};
use crate::call::Call;

pub(super) fn register(table: &mut Table) {
    table.command::<wire::ArtifactList>(|it| &mut it.invocation, list);
    table.command::<wire::ArtifactDiff>(|it| &mut it.invocation, diff);
    table.command::<wire::ArtifactOrigins>(|it| &mut it.invocation, origins);
    table.command::<wire::ArtifactPin>(|it| &mut it.invocation, pin);
    table.command::<wire::ArtifactUnpin>(|it| &mut it.invocation, unpin);
}

fn texts(items: &[impl ToString]) -> Vec<String> {
    items.iter().map(ToString::to_string).collect()
}

pub(super) fn details(details: Details) -> wire::ArtifactDetails {
    let Details { name, built_at, size, workspace, failed, incremental, pinned } = details;
    let (name, built_at) = (name.to_string(), built_at.map(|time| time.to_string()));
    wire::ArtifactDetails { name, built_at, size, workspace, failed, incremental, pinned }
}

fn list(request: &Request, _: &Call, params: wire::ArtifactListParams) -> Result<wire::ArtifactListResult> {
    Ok(wire::ArtifactListResult {
        artifacts: catalog::list(request, &params.targets)?.into_iter().map(details).collect(),
    })
}

fn diff(request: &Request, _: &Call, params: wire::ArtifactDiffParams) -> Result<wire::ArtifactDiffResult> {
    let found =
        catalog::diff(request, [&params.before, &params.after], params.text, params.remote.as_deref())?;
    let changes = found.changes.into_iter().map(|(change, text)| wire::ArtifactChange {
        file: file_change(&change),
        text: text.map(|text| match text {
            TextDiff::Unified(patch) => wire::TextDiff::Unified { patch },
            TextDiff::Binary => wire::TextDiff::Binary,
            TextDiff::TooLarge => wire::TextDiff::TooLarge,
        }),
    });
    Ok(wire::ArtifactDiffResult {
        before: found.before.to_string(),
        after: found.after.to_string(),
        changes: changes.collect(),
    })
}

fn origins(
    request: &Request,
    _: &Call,
    params: wire::ArtifactOriginsParams,
) -> Result<wire::ArtifactOriginsResult> {
    let source = |it: catalog::Source| wire::SourceOrigin { kind: it.kind, key: it.key, info: it.info };
    let traced = |it: Origins| wire::TracedArtifact {
        name: it.name.to_string(),
        built_at: it.built_at.map(|time| time.to_string()),
        sources: it.sources.map(|sources| sources.into_iter().map(source).collect()),
        dependencies: texts(&it.dependencies),
        execution: it.location.map(|location| match location {
            BuildLocation::Local => wire::ExecutionOrigin::Local,
            BuildLocation::Cluster(it) => wire::ExecutionOrigin::Remote {
                actions: texts(&it.actions),
                server: it.server,
                instance_name: it.instance_name,
            },
        }),
    };
    let found = catalog::origins(request, &params.targets, params.remote.as_deref())?;
    Ok(wire::ArtifactOriginsResult { artifacts: found.into_iter().map(traced).collect() })
}

fn pin(request: &Request, _: &Call, params: wire::ArtifactPinParams) -> Result<wire::ArtifactPinResult> {
    let names = catalog::pin(request, &params.targets, selection(params.deps, None))?;
    Ok(wire::ArtifactPinResult { artifacts: texts(&names) })
}

fn unpin(request: &Request, _: &Call, params: wire::ArtifactPinParams) -> Result<wire::ArtifactPinResult> {
    let names = catalog::unpin(request, &params.targets, selection(params.deps, None))?;
    Ok(wire::ArtifactPinResult { artifacts: texts(&names) })
}
