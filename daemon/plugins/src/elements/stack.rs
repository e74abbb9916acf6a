//! `stack`: a name for a group of elements.

use bstd_base::{Reason, Result};
use serde_json::Value;

use crate::{Build, Element, ElementSetup, ElementTraits};

pub(super) const TRAITS: ElementTraits =
    ElementTraits { has_files: false, allows_sources: false, ..ElementTraits::DEFAULT };

struct Stack;

pub(super) fn configure(_: &ElementSetup) -> Result<Box<dyn Element>> {
    Ok(Box::new(Stack))
}

impl Element for Stack {
    fn preflight(&self, setup: &ElementSetup) -> Result<()> {
        match setup.dependencies.iter().find(|dependency| !(dependency.build && dependency.runtime)) {
            Some(dependency) => Err(setup
                .error(&format!("{} must be both a build and a runtime dependency", dependency.path))
                .reason(Reason::StackRequiresBuildAndRun)
                .hint("List it under 'depends', with no 'type'.")),
            None => Ok(()),
        }
    }

    fn unique_key(&self) -> Value {
        1.into()
    }

    fn runs_commands(&self) -> bool {
        false
    }

    fn assemble(&self, build: &mut Build) -> Result<String> {
        build.sandbox.root.create_directory("output")?;
        Ok("/output".to_owned())
    }
}
