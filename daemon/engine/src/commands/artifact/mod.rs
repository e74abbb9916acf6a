//! `artifact show`, `log`, `list-contents` and `delete`. `list`, `diff`, `origins` and `pin` have a module
//! each.

mod diff;
mod list;
mod origins;
mod pin;

pub use diff::{ArtifactDiff, TextDiff, diff};
pub use list::{ArtifactDetails, list};
pub use origins::{BuildLocation, Origins, SourceOrigin, origins};
pub use pin::{pin, unpin};

use std::path::PathBuf;

use bstd_base::Result;
use bstd_store::{ArtifactName, RefNamespace, Tree};

use super::targets::ArtifactReader;
use crate::cache::{pins, storage_service};
use crate::exec::ActionCache;
use crate::jobs::pull::MissingArtifact;
use crate::request::{Request, Selection, Target};

/// Where an artifact is.
#[derive(Clone, Copy)]
pub enum Presence {
    Cached,
    Failed,
    /// A server has it, and the local cache does not.
    Available,
    Absent,
}

/// The artifacts that a command reads, and from where.
#[derive(Clone, Copy)]
pub struct ArtifactQuery<'a> {
    pub targets: &'a [String],
    pub selection: Selection,
    /// A server to read instead of the local cache.
    pub remote: Option<&'a str>,
}

/// `artifact show`: returns where each target's artifact is, and with `detailed` its details.
pub fn show(
    request: &Request,
    query: ArtifactQuery,
    detailed: bool,
) -> Result<Vec<(Target, Presence, Option<ArtifactDetails>)>> {
    let reader = ArtifactReader::new(request, query.remote)?;
    let targets = &request.or_workspace_element(query.targets);
    let located = if query.remote.is_some() {
        let locate = |target: Target| {
            let presence = if target.artifact.is_some() { Presence::Available } else { Presence::Absent };
            (target, presence)
        };
        reader.select(targets, query.selection)?.into_iter().map(locate).collect()
    } else {
        presences(request, targets, query.selection)?
    };
    let describe = |(target, presence): (Target, Presence)| {
        let artifact = target.artifact.as_ref().filter(|_| detailed);
        let details = artifact
            .map(|it| reader.files(it).and_then(|_| ArtifactDetails::of(request, &target)))
            .transpose()?;
        Ok((target, presence, details))
    };
    located.into_iter().map(describe).collect()
}

fn presences(request: &Request, targets: &[String], selection: Selection) -> Result<Vec<(Target, Presence)>> {
    let resolved = request.resolve(targets, selection)?;
    let locate = |(target, missing): (&Target, Option<MissingArtifact>)| {
        let name = target.names.first().filter(|_| target.artifact.is_none());
        let stored = name.map(|name| storage_service::find(request.access(), name)).transpose()?.flatten();
        let presence = match (target.artifact.as_deref().or(stored.as_ref()), missing) {
            (Some(artifact), _) if artifact.success => Presence::Cached,
            (Some(_), _) => Presence::Failed,
            (None, Some(missing))
                if missing.is_available(request, &*missing.remotes(request, resolved.graph())?)? =>
            {
                Presence::Available
            }
            (None, _) => Presence::Absent,
        };
        Ok((target.clone(), presence))
    };
    resolved.selected.iter().zip(resolved.missing_artifacts(request)).map(locate).collect()
}

/// The targets that are cached; the others get a warning.
fn cached(request: &Request, reader: &ArtifactReader, query: ArtifactQuery) -> Result<Vec<Target>> {
    let (cached, missing): (Vec<_>, Vec<_>) = reader
        .select(&request.or_workspace_element(query.targets), query.selection)?
        .into_iter()
        .partition(|it| it.artifact.is_some());
    for target in missing {
        let name = target.names.first().map_or_else(|| target.label.to_string(), ToString::to_string);
        request.reporter.warn(&format!("{name} is not cached"));
    }
    Ok(cached)
}

/// `artifact log`: returns the paths of each target's log files in the CAS.
pub fn logs(request: &Request, query: ArtifactQuery) -> Result<Vec<(Target, Vec<PathBuf>)>> {
    let reader = ArtifactReader::new(request, query.remote)?;
    let with_logs = |target: Target| {
        reader.fetch(target.cached()?.logs.iter().map(|log| log.digest).collect())?;
        let files = target.cached()?.logs.iter().map(|log| request.store().blob_path(&log.digest)).collect();
        Ok((target, files))
    };
    cached(request, &reader, query)?.into_iter().map(with_logs).collect()
}

/// `artifact list-contents`: returns each target's name and files.
pub fn contents(request: &Request, query: ArtifactQuery) -> Result<Vec<(String, Tree)>> {
    let reader = ArtifactReader::new(request, query.remote)?;
    let with_files = |target: Target| {
        target.warn_if_failed(&request.reporter);
        let name = if target.definition.is_some() { &target.element } else { &target.label };
        Ok((name.to_string(), reader.files(target.cached()?)?))
    };
    cached(request, &reader, query)?.into_iter().map(with_files).collect()
}

/// The refs to delete for a target. An artifact given by name keeps its weak ref if a later build has taken
/// that.
fn refs(request: &Request, target: Target) -> Result<Vec<ArtifactName>> {
    let mut names = target.names;
    if let (None, Some(artifact), [_, weak]) = (&target.definition, &target.artifact, &names[..]) {
        let under_weak_key = request.store().read_artifact(artifact.namespace, weak)?;
        if under_weak_key.is_none_or(|under_weak_key| under_weak_key.strong_key != artifact.strong_key) {
            names.pop();
        }
    }
    Ok(names)
}

/// `artifact delete`: removes the targets' strong and weak refs, and their pins. Blobs stay until they
/// expire.
pub fn delete(request: &Request, targets: &[String], selection: Selection) -> Result<Vec<ArtifactName>> {
    let mut names = Vec::new();
    for target in request.resolve(&request.or_workspace_element(targets), selection)?.selected {
        names.extend(refs(request, target)?);
    }
    names.sort();
    names.dedup();
    let mut removed = Vec::new();
    for name in names {
        ActionCache::forget(request.store(), &name)?;
        pins::remove(request.store(), &name)?;
        let remove = |namespace| request.store().remove_artifact(namespace, &name);
        if remove(RefNamespace::Clean)? | remove(RefNamespace::Incremental)? {
            request.reporter.info(&format!("Removed: {name}"));
            removed.push(name);
        } else {
            request.reporter.warn(&format!("Could not find ref '{name}'"));
        }
    }
    request.engine.notify_cache_changed();
    if removed.is_empty() {
        request.reporter.info("No artifacts were removed");
    }
    Ok(removed)
}
