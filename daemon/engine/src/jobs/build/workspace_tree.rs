//! Lets a workspace's build continue from the build tree that its last build left.

use bstd_base::{Level, Result};
use bstd_graph::workspaces::WORKSPACE_MARKER_FILE;
use bstd_graph::{ElementId, Graph};
use bstd_plugins::CONFIGURED_MARKER;
use bstd_store::{Artifact, ArtifactName, Change, File, RefNamespace, Store, Timestamp, Tree};
use serde_json::Value;

use super::host::BuildInputs;
use crate::cache::ProjectElement;
use crate::cache::history::BuildRecord;
use crate::exec::Runner;
use crate::request::BuildMode;

/// The commands whose results are not kept between builds, and which so may change without a new start.
const FINAL_STEPS: [&str; 2] = ["install-commands", "strip-commands"];

/// Returns what a build finds in its build root: `sources`, or for a workspace the tree that it continues
/// from.
pub(super) fn build_tree(
    inputs: &BuildInputs,
    runner: &Runner,
    mode: BuildMode,
    mut sources: Tree,
) -> Result<Tree> {
    if inputs.owner.as_ref().is_none_or(|(graph, id)| graph[*id].definition.workspace.is_none()) {
        return Ok(sources);
    }
    if let Some(tree) = continued_tree(inputs, runner, mode, &sources)? {
        return Ok(tree);
    }
    // A marker among the user's files, as in a checked-out build tree, says nothing of today's commands.
    remove_configured_marker(&mut sources)?;
    Ok(sources)
}

fn remove_configured_marker(tree: &mut Tree) -> Result<()> {
    if tree.child(CONFIGURED_MARKER).is_some() {
        tree.remove(CONFIGURED_MARKER, true)?;
    }
    Ok(())
}

/// Returns the last build tree, updated with the edits since then. `None` if the build must start from
/// `sources`.
fn continued_tree(
    inputs: &BuildInputs,
    runner: &Runner,
    mode: BuildMode,
    sources: &Tree,
) -> Result<Option<Tree>> {
    let Some((graph, id)) = &inputs.owner else { return Ok(None) };
    let (definition, store) = (&graph[*id].definition, &runner.sandbox.access.cache.store);
    if mode == BuildMode::Clean {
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
    // Opening or resetting a workspace renews its marker. A build that ran meanwhile is still recorded.
    let restart = if old_sources.child(WORKSPACE_MARKER_FILE) != sources.child(WORKSPACE_MARKER_FILE) {
        Some("it was reset")
    } else if !had_same_dependencies(store, &last, inputs) {
        Some("its dependencies have changed")
    } else if !had_same_configuration(store, &last, graph, *id) {
        Some("its configuration has changed")
    } else {
        None
    };
    if let Some(why) = restart {
        runner.sandbox.access.reporter.info(&format!("Building the workspace from the start, since {why}"));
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
    if mode == BuildMode::Reconfigure {
        remove_configured_marker(&mut tree)?;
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

/// Whether the last build had the same kind, configure and build commands, environment and sandbox settings.
/// A build tool would keep what it made under others.
fn had_same_configuration(store: &Store, last: &Artifact, graph: &Graph, id: ElementId) -> bool {
    let definition = &graph[id].definition;
    let name = ArtifactName::new(&definition.project.name, &definition.name, &last.strong_key);
    match BuildRecord::of(store, &name) {
        Some(record) => definition.key_inputs().map(configuration) == Some(configuration(record.inputs)),
        // BuildStream leaves no record. Its key still shows whether the files are all that has changed.
        None => (last.sources.and_then(|files| graph.weak_key_with_workspace(id, files)))
            .is_some_and(|key| key.to_string() == last.weak_key),
    }
}

/// The inputs of a key, without those that may change under a build tree.
fn configuration(mut inputs: Value) -> Value {
    let remove = |from: Option<&mut Value>, keys: &[&str]| {
        if let Some(Value::Object(members)) = from {
            members.retain(|key, _| !keys.contains(&key.as_str()));
        }
    };
    remove(Some(&mut inputs), &["sources", "public", "fatal-warnings"]);
    remove(inputs.get_mut("element-plugin-key"), &FINAL_STEPS);
    inputs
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
