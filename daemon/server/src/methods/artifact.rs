//! `artifact.*`.

use bstd_base::{Domain, Error, Result};
use bstd_engine::Request;
use bstd_engine::commands::artifact::{
    self, ArtifactDetails, ArtifactQuery, BuildLocation, Origins, Presence, TextDiff,
};
use bstd_engine::commands::checkout::{self, ArtifactCheckoutOptions, Compression, Destination};
use bstd_engine::commands::push_pull;
use bstd_graph::Scope;
use bstd_protocol as wire;
use bstd_protocol::{ArtifactParams, ArtifactState, ChangeKind, EntryKind};
use bstd_store::{Change, Entry, Tree};

use super::{MethodTable, selection};
use crate::call::Call;

pub(super) fn register(table: &mut MethodTable) {
    table.command::<wire::ArtifactCheckout>(|it| &mut it.invocation, checkout);
    table.command::<wire::ArtifactShow>(|it| &mut it.invocation, show);
    table.command::<wire::ArtifactLogFiles>(|it| &mut it.invocation, logs);
    table.command::<wire::ArtifactListContents>(|it| &mut it.invocation, list_contents);
    table.command::<wire::ArtifactDelete>(|it| &mut it.invocation, delete);
    table.command::<wire::ArtifactPull>(|it| &mut it.invocation, pull);
    table.command::<wire::ArtifactPush>(|it| &mut it.invocation, push);
    table.command::<wire::ArtifactList>(|it| &mut it.invocation, list);
    table.command::<wire::ArtifactDiff>(|it| &mut it.invocation, diff);
    table.command::<wire::ArtifactOrigins>(|it| &mut it.invocation, origins);
    table.command::<wire::ArtifactPin>(|it| &mut it.invocation, pin);
    table.command::<wire::ArtifactUnpin>(|it| &mut it.invocation, unpin);
}

fn checkout(request: &Request, call: &Call, params: wire::CheckoutParams) -> Result<wire::Done> {
    let options = ArtifactCheckoutOptions {
        target: params.target,
        selection: selection(params.deps, Some(Scope::Run)),
        destination: destination(call, params.destination)?,
        force: params.force,
        integrate: !params.no_integrate,
        build_tree: params.buildtree,
    };
    checkout::checkout(request, options).map(|()| wire::Done {})
}

pub(super) fn destination(call: &Call, given: wire::Destination) -> Result<Destination> {
    let (path, compression) = match given {
        wire::Destination::Directory { path, hardlinks } => {
            return Ok(Destination::Directory { path, hardlinks });
        }
        wire::Destination::Tar { path, compression } => (path, compression),
    };
    let compression = compression.map_or(Compression::None, |compression| match compression {
        wire::Compression::Gz => Compression::Gzip,
        wire::Compression::Xz => Compression::Xz,
        wire::Compression::Bz2 => Compression::Bzip2,
    });
    match (path, call.descriptors()) {
        (Some(path), _) => Ok(Destination::TarFile(path, compression)),
        (None, Some([stream])) => Ok(Destination::TarStream(stream.into(), compression)),
        (None, None) => {
            Err(Error::new(Domain::App, "A tarball needs a path, or one descriptor sent with the request"))
        }
    }
}

fn artifact_query(params: &ArtifactParams) -> ArtifactQuery<'_> {
    ArtifactQuery {
        targets: &params.targets,
        selection: selection(params.deps, None),
        remote: params.remote.as_deref(),
    }
}

/// The targets of a method that changes a cache.
fn local_targets(params: &ArtifactParams) -> Result<&[String]> {
    match params.remote {
        Some(_) => Err(Error::new(Domain::App, "'remote' is only for the methods that read artifacts")),
        None => Ok(&params.targets),
    }
}

fn show(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::ArtifactStates> {
    let artifacts = artifact::show(request, artifact_query(&params), params.details)?.into_iter().map(
        |(target, presence, details)| {
            let state = match presence {
                Presence::Cached => ArtifactState::Cached,
                Presence::Failed => ArtifactState::Failed,
                Presence::Available => ArtifactState::Available,
                Presence::Absent => ArtifactState::NotCached,
            };
            wire::ArtifactStatus {
                name: target.label.to_string(),
                state,
                artifact: target.key.and(target.names.first()).map(ToString::to_string),
                details: details.map(artifact_details),
            }
        },
    );
    Ok(wire::ArtifactStates { artifacts: artifacts.collect() })
}

fn logs(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::ArtifactLogs> {
    let logs = artifact::logs(request, artifact_query(&params))?.into_iter();
    Ok(wire::ArtifactLogs {
        artifacts: logs
            .map(|(target, files)| wire::ArtifactLog { name: target.element.to_string(), files })
            .collect(),
    })
}

fn list_contents(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::ArtifactListings> {
    let trees = artifact::contents(request, artifact_query(&params))?.into_iter();
    Ok(wire::ArtifactListings {
        artifacts: trees
            .map(|(name, tree)| wire::ArtifactListing { name, entries: entries(&tree) })
            .collect(),
    })
}

fn entries(tree: &Tree) -> Vec<wire::ListedEntry> {
    let listed = |path: String| Some(wire::ListedEntry { kind: entry_kind(tree.get(&path)?), path });
    tree.paths().into_iter().filter_map(listed).collect()
}

fn entry_kind(entry: &Entry) -> EntryKind {
    match entry {
        Entry::Directory(_) => EntryKind::Directory,
        Entry::File(file) => EntryKind::File { size: file.digest.size(), executable: file.executable },
        Entry::Symlink(target) => EntryKind::Symlink { target: target.to_string() },
    }
}

pub(super) fn file_change(Change { path, before, after }: &Change) -> wire::FileChange {
    let change = match (before, after) {
        (None, _) => ChangeKind::Added,
        (_, None) => ChangeKind::Removed,
        (Some(Entry::File(old)), Some(Entry::File(new))) if old.digest == new.digest => ChangeKind::Mode,
        _ => ChangeKind::Changed,
    };
    let [before, after] = [before, after].map(|entry| entry.as_ref().map(entry_kind));
    wire::FileChange { path: path.clone(), change, before, after }
}

fn delete(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::Deleted> {
    let removed = artifact::delete(request, local_targets(&params)?, selection(params.deps, None))?;
    Ok(wire::Deleted { removed: removed.iter().map(ToString::to_string).collect() })
}

fn pull(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::Done> {
    push_pull::pull(request, local_targets(&params)?, selection(params.deps, None)).map(|()| wire::Done {})
}

fn push(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::Done> {
    push_pull::push(request, local_targets(&params)?, selection(params.deps, None)).map(|()| wire::Done {})
}

fn texts(items: &[impl ToString]) -> Vec<String> {
    items.iter().map(ToString::to_string).collect()
}

fn artifact_details(details: ArtifactDetails) -> wire::ArtifactDetails {
    let ArtifactDetails { name, built_at, size, workspace, failed, incremental, pinned } = details;
    let (name, built_at) = (name.to_string(), built_at.map(|time| time.to_string()));
    wire::ArtifactDetails { name, built_at, size, workspace, failed, incremental, pinned }
}

fn list(request: &Request, _: &Call, params: wire::ArtifactListParams) -> Result<wire::ArtifactListResult> {
    Ok(wire::ArtifactListResult {
        artifacts: artifact::list(request, &params.targets)?.into_iter().map(artifact_details).collect(),
    })
}

fn diff(request: &Request, _: &Call, params: wire::ArtifactDiffParams) -> Result<wire::ArtifactDiffResult> {
    let found =
        artifact::diff(request, [&params.before, &params.after], params.text, params.remote.as_deref())?;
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
    let source =
        |it: artifact::SourceOrigin| wire::SourceOrigin { kind: it.kind, key: it.key, info: it.info };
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
    let found = artifact::origins(request, &params.targets, params.remote.as_deref())?;
    Ok(wire::ArtifactOriginsResult { artifacts: found.into_iter().map(traced).collect() })
}

fn pin(request: &Request, _: &Call, params: wire::ArtifactPinParams) -> Result<wire::ArtifactPinResult> {
    let names = artifact::pin(request, &params.targets, selection(params.deps, None))?;
    Ok(wire::ArtifactPinResult { artifacts: texts(&names) })
}

fn unpin(request: &Request, _: &Call, params: wire::ArtifactPinParams) -> Result<wire::ArtifactPinResult> {
    let names = artifact::unpin(request, &params.targets, selection(params.deps, None))?;
    Ok(wire::ArtifactPinResult { artifacts: texts(&names) })
}
