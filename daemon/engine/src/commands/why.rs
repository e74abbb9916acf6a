//! `why`.

use std::sync::Arc;

use bstd_base::{Key, Result};
use bstd_graph::Scope;

use super::explain::{Explainer, TracedCause};
use crate::request::Request;

/// Why one element needs a build.
pub struct Explanation {
    pub element: Arc<str>,
    pub key: Option<Key>,
    pub last_key: Option<String>,
    /// The root causes. Empty if the element is cached.
    pub causes: Vec<TracedCause>,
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
            causes: if pipeline.is_built(id) { Vec::new() } else { explainer.explain(id)? },
        })
    };
    pipeline.targets.iter().map(explain).collect()
}
