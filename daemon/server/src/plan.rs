//! The `plan` event: the settings, projects and elements that a client shows before the first job.

use bstd_engine::Pipeline;
use bstd_graph::{ProjectSummary, Scope};
use bstd_protocol as wire;

use crate::element_fields::ElementFields;

pub fn plan(pipeline: &Pipeline) -> wire::Plan {
    let (graph, config) = (&pipeline.graph, pipeline.request.config());
    let origin = config
        .origin
        .as_ref()
        .map_or_else(|| "Default Configuration".to_owned(), |path| path.display().to_string());
    let settings = [
        ("Configuration File", origin),
        ("Cache Directory", config.cache_directory.display().to_string()),
        ("Log Files", config.log_directory.display().to_string()),
        ("Source Mirrors", config.source_directory.display().to_string()),
        ("Strict Build Plan", if pipeline.strict { "Yes" } else { "No" }.to_owned()),
        ("Maximum Fetch Tasks", config.fetchers.to_string()),
        ("Maximum Build Tasks", config.builders.to_string()),
        ("Maximum Push Tasks", config.pushers.to_string()),
        ("Maximum Network Retries", config.network_retries.to_string()),
    ];
    let fields = ElementFields::named_in(&config.logging.element_format);
    // An element that cannot be described is shown by name alone. Its job reports the error.
    let describe = |id| {
        fields.describe(pipeline, id).unwrap_or_else(|_| wire::ElementInfo {
            name: graph[id].definition.full_name.to_string(),
            ..Default::default()
        })
    };
    wire::Plan {
        targets: pipeline.targets.iter().map(|id| graph[*id].definition.name.to_string()).collect(),
        settings: settings.map(|(label, value)| (label.to_owned(), value)).into(),
        projects: graph.projects.iter().map(project).collect(),
        elements: graph.walk(&pipeline.targets, Scope::All).into_iter().map(describe).collect(),
    }
}

fn project(project: &ProjectSummary) -> wire::ProjectInfo {
    wire::ProjectInfo {
        name: project.name.clone(),
        directory: project.directory.clone(),
        junction: project.junction.clone(),
        loaded_by: project.loaded_by.clone(),
        options: project.options.iter().map(|(name, value)| (name.clone(), value.to_string())).collect(),
        element_plugins: project.element_plugins.clone(),
        source_plugins: project.source_plugins.clone(),
    }
}
