//! Looking at and deleting artifacts.

use std::path::PathBuf;

use bstd_base::Result;
use bstd_store::{ArtifactName, RefNamespace, Tree};

use super::catalog::Details;
use super::targets::ArtifactReader;
use crate::cache::{pins, storage};
use crate::exec::ActionCache;
use crate::jobs::pull::MissingArtifact;
use crate::request::{Request, Selection, Target};

#[derive(Clone, Copy)]
pub enum Presence {
    Cached,
    Failed,
    /// A server has it.
    Available,
    Absent,
}

/// The artifacts that a command reads, and from where.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub targets: &'a [String],
    pub selection: Selection,
    /// A server to read instead of the local cache.
    pub remote: Option<&'a str>,
}

pub fn show(
    request: &Request,
    wanted: Wanted,
    detailed: bool,
) -> Result<Vec<(Target, Presence, Option<Details>)>> {
    let reader = ArtifactReader::new(request, wanted.remote)?;
    let located = if wanted.remote.is_some() {
        let locate = |target: Target| {
            let presence = if target.artifact.is_some() { Presence::Available } else { Presence::Absent };
            (target, presence)
        };
        reader.select(wanted.targets, wanted.selection)?.into_iter().map(locate).collect()
    } else {
        presences(request, wanted.targets, wanted.selection)?
    };
    let describe = |(target, presence): (Target, Presence)| {
        let artifact = target.artifact.as_ref().filter(|_| detailed);
        let details =
            artifact.map(|it| reader.files(it).and_then(|_| Details::of(request, &target))).transpose()?;
        Ok((target, presence, details))
    };
    located.into_iter().map(describe).collect()
}

fn presences(request: &Request, targets: &[String], selection: Selection) -> Result<Vec<(Target, Presence)>> {
    let resolved = request.resolve(targets, selection)?;
    let locate = |(target, missing): (&Target, Option<MissingArtifact>)| {
        let name = target.names.first().filter(|_| target.artifact.is_none());
        let stored = name.map(|name| storage::find(request.access(), name)).transpose()?.flatten();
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
fn cached(request: &Request, reader: &ArtifactReader, wanted: Wanted) -> Result<Vec<Target>> {
    let (cached, missing): (Vec<_>, Vec<_>) =
        reader.select(wanted.targets, wanted.selection)?.into_iter().partition(|it| it.artifact.is_some());
    for target in missing {
        let name = target.names.first().map_or_else(|| target.label.to_string(), ToString::to_string);
        request.reporter.warn(&format!("{name} is not cached"));
    }
    Ok(cached)
}

pub fn logs(request: &Request, wanted: Wanted) -> Result<Vec<(Target, Vec<PathBuf>)>> {
    let reader = ArtifactReader::new(request, wanted.remote)?;
    let with_logs = |target: Target| {
        reader.fetch(target.cached()?.logs.iter().map(|log| log.digest).collect())?;
        let files = target.cached()?.logs.iter().map(|log| request.store().blob_path(&log.digest)).collect();
        Ok((target, files))
    };
    cached(request, &reader, wanted)?.into_iter().map(with_logs).collect()
}

pub fn contents(request: &Request, wanted: Wanted) -> Result<Vec<(String, Tree)>> {
    let reader = ArtifactReader::new(request, wanted.remote)?;
    let with_files = |target: Target| {
        let name = if target.definition.is_some() { &target.element } else { &target.label };
        Ok((name.to_string(), reader.files(target.cached()?)?))
    };
    cached(request, &reader, wanted)?.into_iter().map(with_files).collect()
}

/// The refs to remove with a target. An artifact that was named may have lost its weak key to a later build.
fn refs(request: &Request, target: Target) -> Result<Vec<ArtifactName>> {
    let mut names = target.names;
    if let (None, Some(artifact), [_, weak]) = (&target.definition, &target.artifact, &names[..]) {
        let holder = request.store().read_artifact(artifact.namespace, weak)?;
        if holder.is_none_or(|holder| holder.strong_key != artifact.strong_key) {
            names.pop();
        }
    }
    Ok(names)
}

/// Removes the refs under the targets' strong and weak keys, and their pins. Blobs stay until they expire.
pub fn delete(request: &Request, targets: &[String], selection: Selection) -> Result<Vec<ArtifactName>> {
    let mut names = Vec::new();
    for target in request.resolve(targets, selection)?.selected {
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
    request.engine.note_cache_change();
    if removed.is_empty() {
        request.reporter.info("No artifacts were removed");
    }
    Ok(removed)
}
