//! `junction` and `link`, which steer loading and are never built.

use bstd_base::{Domain, Error, Reason, Result};
use serde_json::Value;

use crate::{Build, Element, ElementSetup, ElementTraits};

pub(super) const JUNCTION_TRAITS: ElementTraits = ElementTraits {
    allows_build_dependencies: false,
    allows_runtime_dependencies: false,
    ..ElementTraits::DEFAULT
};
pub(super) const LINK_TRAITS: ElementTraits = ElementTraits { allows_sources: false, ..JUNCTION_TRAITS };

struct Placeholder;

pub(super) fn configure_junction(setup: &ElementSetup) -> Result<Box<dyn Element>> {
    let config = &setup.settings.config;
    config.validate_keys(&["path", "options", "overrides", "aliases", "map-aliases"])?;
    // The loader reads these only if it opens the project.
    config.opt_str("path")?;
    config.opt_mapping("options")?;
    config.opt_mapping("aliases")?;
    config.choice("map-aliases", [("none", ()), ("identity", ())])?;
    for (overridden, replacement) in config.section("overrides")?.iter() {
        if replacement.scalar(overridden)?.as_str() == setup.own.name {
            let message = format!("A junction cannot override '{overridden}' of its own project with itself");
            return Err(Error::new(Domain::Element, message)
                .reason(Reason::OverrideJunctionWithSelf)
                .at(replacement.at()));
        }
    }
    Ok(Box::new(Placeholder))
}

pub(super) fn configure_link(setup: &ElementSetup) -> Result<Box<dyn Element>> {
    setup.settings.config.validate_keys(&["target"])?;
    setup.settings.config.scalar("target")?;
    Ok(Box::new(Placeholder))
}

fn not_buildable<T>() -> Result<T> {
    Err(Error::new(Domain::Pipeline, "Cannot build junction elements"))
}

impl Element for Placeholder {
    fn unique_key(&self) -> Value {
        1.into()
    }

    fn runs_commands(&self) -> bool {
        true
    }

    fn configure_sandbox(&self, _: &mut Build) -> Result<()> {
        not_buildable()
    }

    fn assemble(&self, _: &mut Build) -> Result<String> {
        not_buildable()
    }
}
