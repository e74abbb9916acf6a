//! Finds the artifacts that the names on a command line stand for.

use bstd_base::{Domain, Error, Result};
use bstd_graph::{ElementId, Targets};
use bstd_store::ArtifactName;

use crate::cache::find_artifact;
use crate::request::{Pipeline, Request, Selection, Target};

/// The targets of an artifact command.
pub(crate) struct ResolvedTargets<'a> {
    /// `None` outside a project.
    pub pipeline: Option<Pipeline<'a>>,
    /// The targets that were named.
    pub targets: Vec<Target>,
    /// The targets with the dependencies that were asked for, in staging order.
    pub selected: Vec<Target>,
    /// The ids of the elements in `selected`. They come first there, before the artifacts given by name.
    pub elements: Vec<ElementId>,
}

impl Request {
    /// Resolves element names, artifact names, globs of either, `ELEMENT~N` and key prefixes.
    pub(crate) fn resolve(&self, patterns: &[String], selection: Selection) -> Result<ResolvedTargets<'_>> {
        let (elements, artifacts): (Vec<_>, Vec<_>) =
            patterns.iter().cloned().partition(|pattern| pattern.ends_with(".bst"));
        let names = self.artifact_names(&artifacts)?;
        let find = |name: &ArtifactName| find_artifact(self.store(), name, self.invocation.incremental);
        let found = names.iter().map(|(name, namespace)| match namespace {
            Some(namespace) => Ok((name, self.store().artifact_in(*namespace, name)?)),
            None => Ok((name, find(name)?)),
        });
        let (named, selected_by_name) = Target::select_named(found, selection, find)?;

        let mut resolved = ResolvedTargets {
            pipeline: None,
            targets: Vec::new(),
            selected: Vec::new(),
            elements: Vec::new(),
        };
        if self.project.is_some() || !elements.is_empty() {
            let mut pipeline = Pipeline::new(
                self,
                self.load_targets(&Targets { patterns: elements, ..Targets::default() })?,
            )?;
            let selected = pipeline.select(selection);
            pipeline.query(&pipeline.targets.clone())?;
            pipeline.require(&selected, selection.is_some());
            resolved.targets = pipeline.targets.iter().map(|id| pipeline.target(*id)).collect();
            resolved.selected = selected.iter().map(|id| pipeline.target(*id)).collect();
            resolved.elements = selected;
            resolved.pipeline = Some(pipeline);
        }

        resolved.targets.extend(named);
        resolved.selected.extend(selected_by_name);
        Ok(resolved)
    }
}

pub(crate) fn single_target<'a>(targets: &'a [Target], name: &str) -> Result<&'a Target> {
    match targets {
        [target] => Ok(target),
        _ => Err(Error::new(
            Domain::Stream,
            format!("'{name}' must name exactly one target, not {}", targets.len()),
        )),
    }
}
