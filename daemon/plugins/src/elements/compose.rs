//! `compose`: the dependencies merged, integrated, and cut down to some domains.

use std::collections::HashSet;

use bstd_base::Result;
use serde_json::{Value, json};

use super::sorted;
use crate::{Build, Element, ElementSetup, ElementTraits, SplitSelection, StageOptions};

pub(super) const TRAITS: ElementTraits = super::script_element::TRAITS;
pub(super) const DEFAULTS: &str =
    "config: {integrate: True, include: [], exclude: [], include-orphans: True}";

const OUTPUT: &str = "/buildstream/install";

struct Compose {
    integrate: bool,
    selection: SplitSelection,
}

pub(super) fn configure(setup: &ElementSetup) -> Result<Box<dyn Element>> {
    let config = &setup.settings.config;
    config.validate_keys(&["integrate", "include", "exclude", "include-orphans"])?;
    Ok(Box::new(Compose {
        integrate: config.boolean("integrate")?,
        selection: SplitSelection::parse(config)?,
    }))
}

impl Element for Compose {
    fn unique_key(&self) -> Value {
        let SplitSelection { include, exclude, orphans } = &self.selection;
        let mut key = json!({ "integrate": self.integrate, "include": sorted(include), "orphans": orphans });
        if !exclude.is_empty() {
            key["exclude"] = json!(sorted(exclude));
        }
        key
    }

    fn runs_commands(&self) -> bool {
        self.integrate
    }

    fn stage(&self, build: &mut Build) -> Result<()> {
        let ids = build.dependencies();
        build
            .reporter
            .quiet_activity("Staging dependencies", || build.stage_artifacts(&ids, &StageOptions::at("/")))
    }

    fn assemble(&self, build: &mut Build) -> Result<String> {
        let ids = build.dependencies();
        let staged = build.sandbox.root.clone();
        if self.integrate {
            build.reporter.activity("Integrating sandbox", None, || build.integrate(&ids))?;
        }
        if self.selection.takes_all() {
            return Ok("/".to_owned());
        }

        let mut chosen = HashSet::new();
        for &id in &ids {
            chosen.extend(build.manifest(id, &self.selection)?);
        }
        // What integration made belongs to no domain, and is always kept.
        let files = build.sandbox.root.filtered(&|path| chosen.contains(path) || staged.get(path).is_none());
        build.sandbox.root.edit(OUTPUT, true, |folder| folder.import(&files, None))?;
        Ok(OUTPUT.to_owned())
    }
}
