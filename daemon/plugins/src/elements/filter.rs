//! `filter`: some domains of one other element.

use bstd_base::{Domain, Error, Reason, Result};
use bstd_format::{Mapping, Sequence};
use serde_json::{Value, json};

use super::sorted;
use crate::api::splits::split_rules;
use crate::{Build, Element, ElementSetup, ElementTraits, SplitSelection, StageOptions};

pub(super) const TRAITS: ElementTraits = ElementTraits {
    artifact_version: 1,
    strict_rebuild: true,
    allows_sources: false,
    ..ElementTraits::DEFAULT
};
pub(super) const DEFAULTS: &str =
    "config: {include: [], exclude: [], include-orphans: False, pass-integration: False}";

struct Filter {
    selection: SplitSelection,
    pass_integration: bool,
}

pub(super) fn configure(setup: &ElementSetup) -> Result<Box<dyn Element>> {
    let config = &setup.settings.config;
    config.validate_keys(&["include", "exclude", "include-orphans", "pass-integration"])?;
    Ok(Box::new(Filter {
        selection: SplitSelection::parse(config)?,
        pass_integration: config.boolean("pass-integration")?,
    }))
}

impl Element for Filter {
    fn preflight(&self, setup: &ElementSetup) -> Result<()> {
        let refuse = |reason, message: String| Err(setup.error(&message).reason(reason));
        match setup.build_dependencies().collect::<Vec<_>>()[..] {
            [input] if input.runtime => refuse(
                Reason::FilterBdependAlsoRdepend,
                format!("{} is filtered, so it cannot also be a runtime dependency", input.path),
            ),
            [input] if !input.has_files => {
                refuse(Reason::FilterBdependNoArtifact, format!("{} has no files to filter", input.path))
            }
            [_] => Ok(()),
            ref inputs => refuse(
                Reason::FilterBdependWrongCount,
                format!("A filter needs exactly one build dependency, and this has {}", inputs.len()),
            ),
        }
    }

    fn unique_key(&self) -> Value {
        let SplitSelection { include, exclude, orphans } = &self.selection;
        json!({ "include": sorted(include), "exclude": sorted(exclude), "orphans": orphans })
    }

    fn runs_commands(&self) -> bool {
        false
    }

    fn redirects_to_dependency(&self) -> bool {
        true
    }

    fn stage(&self, build: &mut Build) -> Result<()> {
        let input = build.host.build_dependencies();
        build.reporter.quiet_activity("Staging artifact", || {
            check_domains(&build.settings.config, &split_rules(&build.host.contents(input[0])?.public)?)?;
            build
                .stage_artifacts(input, &StageOptions { selection: &self.selection, ..StageOptions::at("/") })
        })
    }

    fn assemble(&self, build: &mut Build) -> Result<String> {
        const COMMANDS: &str = "integration-commands";
        if self.pass_integration {
            let inherited = build.host.contents(build.host.build_dependencies()[0])?.public.section("bst")?;
            let mut own = build.public.section("bst")?;
            let commands: Sequence =
                inherited.list(COMMANDS)?.iter().chain(own.list(COMMANDS)?).cloned().collect();
            own.insert(COMMANDS, commands);
            build.public.insert("bst", own);
        }
        Ok("/".to_owned())
    }
}

fn check_domains(config: &Mapping, rules: &Mapping) -> Result<()> {
    let mut lines = Vec::new();
    for key in ["include", "exclude"] {
        let list = config.require(key)?.sequence(key)?;
        let unknown: Vec<_> = list.strings()?.into_iter().filter(|domain| !rules.contains(domain)).collect();
        if !unknown.is_empty() {
            lines.push(format!("Unknown domains were used in {}", list.at));
            lines.extend(unknown.iter().map(|domain| format!(" - {domain}")));
        }
    }
    if lines.is_empty() {
        return Ok(());
    }
    Err(Error::new(Domain::Element, "Unknown domains declared.")
        .detail(lines.join("\n"))
        .hint(format!("The filtered element has: {}", rules.keys().collect::<Vec<_>>().join(", "))))
}
