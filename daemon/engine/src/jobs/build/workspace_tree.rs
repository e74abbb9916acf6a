//! Lets a workspace's build continue from the build tree that its last build left.

use bstd_base::{Level, Result};
use bstd_plugins::CONFIGURED_MARKER;
use bstd_store::{Artifact, ArtifactName, Change, File, RefNamespace, Store, Timestamp, Tree};

use super::host::BuildInputs;
use crate::cache::ProjectElement;
use crate::exec::Runner;
use crate::request::BuildMode;

/// Returns the last build tree, updated with the edits since then. `None` if the build must start from
/// `sources`.
pub(super) fn build_tree(
    inputs: &BuildInputs,
    runner: &Runner,
    mode: BuildMode,
    sources: &Tree,
) -> Result<Option<Tree>> {
    let Some((graph, id)) = &inputs.owner else { return Ok(None) };
    let (definition, store) = (&graph[*id].definition, &runner.sandbox.access.cache.store);
    if definition.workspace.is_none() || mode == BuildMode::Clean {
        return Ok(None);
    }
    let project_element =
        ProjectElement { project: &graph.projects[0].directory, element: &definition.full_name };
    let last_in = |namespace| -> Result<_> {
        let Some(key) = project_element.last_build(store, namespace)? else { return Ok(None) };
        Ok(store
            .artifact_in(namespace, &ArtifactName::new(&definition.project.name, &definition.name, &key))?)
    };
    let last = match last_in(runner.namespace)? {
        None if runner.namespace != RefNamespace::Clean => last_in(RefNamespace::Clean)?,
        found => found,
    };
    let Some(last) = last else { return Ok(None) };
    let load_if_complete = |tree: Option<_>| store.load_tree(&tree.filter(|tree| store.has_tree(tree))?).ok();
    let (Some(mut tree), Some(old_sources)) =
        (load_if_complete(last.buildtree), load_if_complete(last.sources))
    else {
        return Ok(None);
    };
    if !had_same_dependencies(store, &last, inputs) {
        runner
            .sandbox
            .access
            .reporter
            .info("Building the workspace from the start, since its dependencies have changed");
        return Ok(None);
    }
    // Edited files get the current time: one saved during the last build is older than that build's outputs.
    let (now, changes) = (Timestamp::now(), old_sources.changes_to(sources));
    let mtime = |change: &Change, file: &File| {
        if change.is_mtime_only() || is_backdated(change) { file.mtime } else { Some(now) }
    };
    if tree.replay(&changes, mtime).is_err() {
        return Ok(None);
    }
    let backdated = changes.iter().filter(|change| is_backdated(change) && !change.is_mtime_only());
    let backdated: Vec<_> = backdated.map(|change| change.path.as_str()).collect();
    if !backdated.is_empty() {
        let text = "These files changed but got older, so make may pass over them; touch them to rebuild";
        runner.sandbox.access.reporter.say(Level::Warning, text, Some(&backdated.join("\n")));
    }
    if mode == BuildMode::Reconfigure && tree.child(CONFIGURED_MARKER).is_some() {
        tree.remove(CONFIGURED_MARKER, true)?;
    }
    runner.sandbox.access.reporter.info("Incremental build");
    Ok(Some(tree))
}

/// Whether a file's mtime went back. It then keeps that time, as in BuildStream, so that `make` ignores the
/// change.
fn is_backdated(change: &Change) -> bool {
    let [before, after] = [&change.before, &change.after].map(|entry| entry.as_ref()?.as_file()?.mtime);
    before.zip(after).is_some_and(|(before, after)| after < before)
}

/// Whether the last build staged the same files. All have one mtime, so a build tool would not notice a
/// change.
fn had_same_dependencies(store: &Store, last: &Artifact, inputs: &BuildInputs) -> bool {
    let contents = |artifact: &Artifact| (artifact.files, artifact.public_data);
    last.build_deps.len() == inputs.artifacts.len()
        && last.build_deps.iter().zip(&inputs.artifacts).all(|(old, (_, new))| {
            let name = ArtifactName::new(&old.project, &old.element, &old.key);
            let was = || {
                RefNamespace::ALL
                    .into_iter()
                    .find_map(|namespace| store.read_artifact(namespace, &name).ok()?)
            };
            new.names.first() == Some(&name)
                || was().zip(new.artifact.as_ref()).is_some_and(|(old, new)| contents(&old) == contents(new))
        })
}
