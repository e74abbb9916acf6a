//! Tells a build that will run from one that may be reused, before its inputs exist.

use bstd_graph::config::Reuse;
use bstd_graph::{Definition, ElementId};
use bstd_store::{ArtifactName, Store};
use serde_json::Value;

use crate::cache::build_reports::RunReason;
use crate::cache::history::BuildRecord;
use crate::cache::traces::TracedBuilds;
use crate::exec::ActionCache;
use crate::jobs::traces;
use crate::request::{BuildMode, Pipeline};

/// What can be said beforehand about a build's commands.
#[derive(Clone, PartialEq)]
pub enum ReuseForecast {
    /// Its kind runs no commands, so there is nothing to reuse.
    NoCommands,
    WillRun(RunReason),
    MayBeReused,
}

pub(super) fn forecast(pipeline: &Pipeline, id: ElementId) -> ReuseForecast {
    if !pipeline.graph[id].definition.plugin.runs_commands() {
        return ReuseForecast::NoCommands;
    }
    reason_to_run(pipeline, id).map_or(ReuseForecast::MayBeReused, ReuseForecast::WillRun)
}

fn reason_to_run(pipeline: &Pipeline, id: ElementId) -> Option<RunReason> {
    let (element, settings) = (&pipeline.graph[id].definition, &pipeline.request.settings);
    let state_folders = settings.incremental.get(element.kind()).filter(|_| pipeline.incremental);
    let (store, name) =
        (pipeline.request.store(), ArtifactName::new(&element.project.name, &element.name, ""));
    let mut earlier = match settings.reuse.of(&element.full_name) {
        _ if pipeline.mode(id) != BuildMode::Normal => return Some(RunReason::Forced),
        _ if element.workspace.is_some() => return Some(RunReason::Workspace),
        _ if state_folders.is_some_and(|it| !it.is_empty()) => return Some(RunReason::Incremental),
        Reuse::Off => return Some(RunReason::ReuseOff),
        Reuse::Content => Vec::new(),
        Reuse::Reads => traced_keys(pipeline, &name),
    };
    earlier.extend(ActionCache::artifact_keys(store, &name));
    if pipeline.key(id).is_some_and(|key| earlier.contains(&key.to_string())) {
        return Some(RunReason::Rebuild);
    }
    if earlier.is_empty() {
        return (!traces::exist(pipeline.request, &pipeline.graph, id)).then_some(RunReason::NoTrace);
    }
    (!may_have_same_commands(store, element, &name, &earlier)).then_some(RunReason::OtherCommand)
}

/// The strong keys of the element's builds whose commands have traces.
fn traced_keys(pipeline: &Pipeline, element: &ArtifactName) -> Vec<String> {
    let builds = TracedBuilds::of(pipeline.request.store(), element).builds.into_iter();
    builds.filter(|build| build.commands.iter().any(|it| !it.is_integration)).flat_map(|it| it.keys).collect()
}

/// Whether one of the builds with these keys had the element's commands, or left no record that would tell.
fn may_have_same_commands(store: &Store, element: &Definition, name: &ArtifactName, keys: &[String]) -> bool {
    let Some(now) = element.key_inputs().map(command_inputs) else { return true };
    keys.iter().any(|key| {
        BuildRecord::of(store, &name.with_key(key)).is_none_or(|it| command_inputs(it.inputs) == now)
    })
}

/// The inputs of a key that decide the commands, rather than what is staged for them.
fn command_inputs(inputs: Value) -> [Option<Value>; 3] {
    ["element-plugin-key", "environment", "sandbox"].map(|part| {
        let mut value = inputs.get(part)?.clone();
        if let Some(fields) = value.as_object_mut().filter(|_| part == "element-plugin-key") {
            fields.remove("layout");
        }
        Some(value)
    })
}
