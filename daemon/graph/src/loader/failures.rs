//! What a load records of its errors, so that it can go on after them.

use std::path::Path;

use bstd_base::{Error, Result};
use bstd_files::{InputPaths, real_path};
use bstd_plugins::python::PluginType;
use rustc_hash::FxHashMap;

use super::{LoadedId, Loader, ProjectId};
use crate::definition::DefinitionFailure;

/// An error, with the files that led to it.
#[derive(Clone)]
pub(super) struct Failure {
    pub error: Error,
    pub input_paths: InputPaths,
}

/// A step that many elements may need. It is not tried again after it failed, because it is costly or leaves
/// its project half configured.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum SharedStep {
    OpenJunction(LoadedId),
    SecondPass(ProjectId),
    LoadPlugin(ProjectId, PluginType, String),
    /// Looking for a name that is like that of a missing element.
    SuggestElement(ProjectId, String),
}

#[derive(Default)]
pub(super) struct Failures {
    /// The files that led to the error that is being returned. Each step adds its own on the way out.
    pub input_paths: InputPaths,
    steps: FxHashMap<SharedStep, Failure>,
    /// Whether an element's error is recorded in `elements`, and does not end the load.
    pub skip_broken: bool,
    /// The first error of each broken element, with the input paths of all its errors.
    pub elements: FxHashMap<LoadedId, Failure>,
}

impl Failures {
    /// Records a file that could not be used, and may not exist.
    pub fn add_file(&mut self, path: &Path) {
        self.input_paths.add_contents(&real_path(path));
    }

    /// Pairs `error` with the input paths that were recorded for it.
    pub fn take(&mut self, error: Error) -> Failure {
        let mut input_paths = std::mem::take(&mut self.input_paths);
        if let Some(file) = error.location.as_ref().and_then(|at| at.file()) {
            input_paths.add_contents(&file.path);
        }
        Failure { error, input_paths }
    }
}

impl Loader<'_> {
    /// Runs `run`, unless `step` has failed before: then it fails in the same way.
    pub(super) fn unless_failed<T>(
        &mut self,
        step: SharedStep,
        run: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if let Some(failure) = self.failures.steps.get(&step) {
            self.failures.input_paths.extend(&failure.input_paths);
            return Err(failure.error.clone());
        }
        run(self).inspect_err(|error| {
            let input_paths = self.failures.input_paths.clone();
            self.failures.steps.insert(step, Failure { error: error.clone(), input_paths });
        })
    }

    /// Passes on the outcome of a step for element `id`. In a load that skips broken elements, an error marks
    /// the element as broken and gives `None`.
    pub(super) fn or_broken<T>(&mut self, id: LoadedId, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if self.failures.skip_broken => {
                self.python.cancel.check()?;
                let failure = self.failures.take(error);
                let known = self.failures.elements.entry(id);
                known.and_modify(|it| it.input_paths.extend(&failure.input_paths)).or_insert(failure);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Records what a failed definition read, and returns its error.
    pub(super) fn definition_error(&mut self, failure: DefinitionFailure) -> Error {
        self.reader.include(&failure.reads);
        self.failures.input_paths.extend(&failure.input_paths);
        failure.error
    }
}
