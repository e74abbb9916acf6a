//! The kinds of record under `<cachedir>/bstd`, and the removal of those whose subject has expired.
//!
//! The names of the kinds are part of the cache's format.

use bstd_base::Result;
use bstd_store::{ArtifactName, Digest, RefNamespace, Store};
use serde::Deserialize;

use super::history::LatestBuild;
use super::traces::{TracedBuilds, TracedCommand};

/// The results of build commands, by project, element and action key.
pub(crate) const ACTIONS: &str = "actions";
/// The results of integration commands, by action key.
pub(crate) const INTEGRATIONS: &str = "integrations";
/// The traced commands of each element's last builds, by project and element.
pub(crate) const TRACES: &str = "traces";
/// The traced run of integration commands, by their action key.
pub(crate) const INTEGRATION_TRACES: &str = "integration-traces";
/// What went into each build, by project, element and strong key.
pub(crate) const BUILDS: &str = "builds";
/// Why each build ran or was reused, and what it staged, by project, element and strong key.
pub(crate) const BUILD_REPORTS: &str = "build-reports";
/// The last build of each element, by project and element.
pub(crate) const LATEST_BUILDS: &str = "latest-builds";
/// The actions that a cluster ran, by project, element and strong key.
pub(crate) const REMOTE_ACTIONS: &str = "remote-actions";
/// The artifacts that were built without FUSE, by project, element and strong key.
pub(crate) const FALLBACK_BUILDS: &str = "fallback-builds";
/// The pinned artifacts, by project, element and strong key.
pub(crate) const PINS: &str = "pins";
/// The last incremental build of each workspace. It is not in `workspaces.yml`, since BuildStream must not
/// continue from it.
pub(crate) const WORKSPACE_BUILDS: &str = "workspace-builds";
/// The folder of each workspace that `workspace open` filled, rather than took as it was.
pub(crate) const WORKSPACE_FOLDERS: &str = "workspace-folders";

/// The part of an action's record that names its result's root.
#[derive(Deserialize)]
#[serde(untagged)]
enum ActionResult {
    Bare(Digest),
    Detailed { root: Digest },
}

/// Removes the records whose result or artifact is no longer in the cache.
pub(super) fn sweep(store: &Store) -> Result<()> {
    for kind in [ACTIONS, INTEGRATIONS, bstd_nested::ACTION_RECORDS] {
        retain_records(store, kind, |names| {
            store.record(names).is_some_and(|(ActionResult::Bare(root) | ActionResult::Detailed { root })| {
                store.has_blob(&root)
            })
        })?;
    }
    let is_kept = |command: &TracedCommand| store.has_blob(&command.recording);
    retain_records(store, INTEGRATION_TRACES, |names| store.record(names).as_ref().is_some_and(is_kept))?;
    retain_records(store, TRACES, |names| {
        store
            .record(names)
            .is_some_and(|it: TracedBuilds| it.builds.iter().flat_map(|it| &it.commands).any(is_kept))
    })?;
    for kind in [BUILDS, BUILD_REPORTS, REMOTE_ACTIONS, FALLBACK_BUILDS] {
        retain_records(store, kind, |names| {
            let [_, project, element, key] = names else { return false };
            // `why` compares with the last build, even one that has expired.
            let is_latest = store
                .record(&[LATEST_BUILDS, project, element])
                .is_some_and(|it: LatestBuild| it.key == *key);
            let name = names[1..].join("/").parse::<ArtifactName>();
            is_latest
                || name.is_ok_and(|name| {
                    RefNamespace::ALL
                        .iter()
                        .any(|namespace| store.ref_created_at(*namespace, &name).is_some())
                })
        })?;
    }
    Ok(())
}

fn retain_records(store: &Store, kind: &str, is_needed: impl Fn(&[&str]) -> bool) -> Result<()> {
    for names in store.record_names(kind)? {
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        if !is_needed(&names) {
            store.remove_records(&names)?;
        }
    }
    Ok(())
}
