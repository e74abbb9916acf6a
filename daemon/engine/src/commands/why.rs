//! `why`.

use std::sync::Arc;

use bstd_base::{Key, Result};
use bstd_graph::{ElementId, Scope};

use super::explain::{Explainer, TracedCause};
use crate::cache::artifact_name;
use crate::cache::build_reports::{BuildReport, CommandOutcome};
use crate::request::{Pipeline, Request};

/// Why one element needs a build, or how it got its artifact.
pub struct Explanation {
    pub element: Arc<str>,
    pub key: Option<Key>,
    pub last_key: Option<String>,
    /// The root causes. Empty if the element is cached.
    pub causes: Vec<TracedCause>,
    /// What became of its commands, if its artifact was built here.
    pub commands: Option<CommandOutcome>,
}

/// Explains for each target why it is not cached.
pub fn why(request: &Request, targets: &[String]) -> Result<Vec<Explanation>> {
    let mut pipeline = request.pipeline(targets)?;
    let all = pipeline.select_and_query(Some(Scope::All))?;
    pipeline.check_resolved(&all)?;
    let mut explainer = Explainer::new(&pipeline);
    let explain = |&id| {
        Ok(Explanation {
            element: pipeline.graph[id].definition.full_name.clone(),
            key: pipeline.key(id),
            last_key: explainer.last_key(id)?,
            commands: command_outcome(&pipeline, id),
            causes: if pipeline.is_built(id) { Vec::new() } else { explainer.explain(id)? },
        })
    };
    pipeline.targets.iter().map(explain).collect()
}

fn command_outcome(pipeline: &Pipeline, id: ElementId) -> Option<CommandOutcome> {
    let name = artifact_name(&pipeline.graph[id].definition, pipeline.key(id)?);
    let log = pipeline.artifact(id)?.logs.first()?.digest;
    BuildReport::of(pipeline.request.store(), &name).filter(|it| it.log == Some(log)).map(|it| it.outcome)
}
