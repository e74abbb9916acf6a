//! Build dependencies grouped by where they are staged.

use std::collections::BTreeMap;

use bstd_base::Result;
use bstd_format::Mapping;
use serde_json::Value;

use crate::{Build, ElementId, ElementSetup, StageOptions};

/// Named groups of direct build dependencies, each known by its position and by how it was written.
#[derive(Default)]
pub struct DependencyGroups(BTreeMap<String, Vec<(usize, String)>>);

impl DependencyGroups {
    pub fn add(&mut self, group: &str, position: usize, path: &str) {
        self.0.entry(group.to_owned()).or_default().push((position, path.to_owned()));
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub fn to_json(&self) -> Value {
        let paths =
            |members: &[(usize, String)]| members.iter().map(|(_, path)| path.as_str()).collect::<Value>();
        self.0.iter().map(|(group, members)| (group.as_str(), paths(members))).collect()
    }

    /// A group's members with their runtime dependencies, in staging order.
    pub fn closure(&self, group: &str, build: &Build) -> Vec<ElementId> {
        let direct = build.host.build_dependencies();
        let members: Vec<_> =
            self.0.get(group).into_iter().flatten().map(|(position, _)| direct[*position]).collect();
        build.host.with_runtime_dependencies(&members)
    }

    /// Stages each group at the path that names it, and integrates those at the root.
    pub fn stage(&self, build: &mut Build) -> Result<()> {
        for location in self.names() {
            let name = format!("Staging dependencies at: {location}");
            let ids = self.closure(location, build);
            build
                .reporter
                .quiet_activity(&name, || build.stage_artifacts(&ids, &StageOptions::at(location)))?;
        }
        if !self.0.contains_key("/") {
            return Ok(());
        }
        let ids = self.closure("/", build);
        build.reporter.quiet_activity("Integrating sandbox", || build.integrate(&ids))
    }
}

/// Calls `place` for each configuration of each build dependency, or with an empty one if it has none.
pub fn each_config(
    setup: &ElementSetup,
    keys: &[&str],
    mut place: impl FnMut(usize, &str, &Mapping) -> Result<()>,
) -> Result<()> {
    let unconfigured = [Mapping::default()];
    for (position, dependency) in setup.build_dependencies().enumerate() {
        for config in if dependency.configs.is_empty() { &unconfigured[..] } else { &dependency.configs } {
            config.validate_keys(keys)?;
            place(position, &dependency.path, config)?;
        }
    }
    Ok(())
}
