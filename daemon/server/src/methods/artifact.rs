//! `artifact.*`.

use bstd_base::{Domain, Error, Result};
use bstd_engine::Request;
use bstd_engine::commands::artifact::{self, Presence, Wanted};
use bstd_engine::commands::checkout::{self, Checkout, Compression, Destination};
use bstd_engine::commands::share;
use bstd_graph::Scope;
use bstd_protocol as wire;
use bstd_protocol::{ArtifactParams, ArtifactState, ChangeKind, EntryKind};
use bstd_store::{Change, Entry, Tree};

use super::{catalog, selection};
use crate::call::Call;

pub fn checkout(request: &Request, call: &Call, params: wire::CheckoutParams) -> Result<wire::Done> {
    let checkout = Checkout {
        target: params.target,
        selection: selection(params.deps, Some(Scope::Run)),
        destination: destination(call, params.destination)?,
        force: params.force,
        integrate: !params.no_integrate,
        build_tree: params.buildtree,
    };
    checkout::checkout(request, checkout).map(|()| wire::Done {})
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

fn wanted(params: &ArtifactParams) -> Wanted<'_> {
    Wanted {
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

pub fn show(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::ArtifactStates> {
    let artifacts = artifact::show(request, wanted(&params), params.details)?.into_iter().map(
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
                details: details.map(catalog::details),
            }
        },
    );
    Ok(wire::ArtifactStates { artifacts: artifacts.collect() })
}

pub fn logs(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::ArtifactLogs> {
    let logs = artifact::logs(request, wanted(&params))?.into_iter();
    Ok(wire::ArtifactLogs {
        artifacts: logs
            .map(|(target, files)| wire::ArtifactLog { name: target.element.to_string(), files })
            .collect(),
    })
}

pub fn list_contents(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::ArtifactListings> {
    let trees = artifact::contents(request, wanted(&params))?.into_iter();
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

pub fn delete(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::Deleted> {
    let removed = artifact::delete(request, local_targets(&params)?, selection(params.deps, None))?;
    Ok(wire::Deleted { removed: removed.iter().map(ToString::to_string).collect() })
}

pub fn pull(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::Done> {
    share::pull(request, local_targets(&params)?, selection(params.deps, None)).map(|()| wire::Done {})
}

pub fn push(request: &Request, _: &Call, params: ArtifactParams) -> Result<wire::Done> {
    share::push(request, local_targets(&params)?, selection(params.deps, None)).map(|()| wire::Done {})
}
