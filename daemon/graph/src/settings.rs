//! What a load is asked for, and the settings that it depends on.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Environment, Key};
use bstd_format::Mapping;

use crate::config::UserConfig;

/// What loading depends on, apart from files.
#[derive(Clone)]
pub struct LoadSettings {
    pub directory: PathBuf,
    /// The user's configuration, with the command line's overrides applied.
    pub config: UserConfig,
    /// Option values that go over the configuration's, and under `options`.
    pub preset: Mapping,
    pub options: Vec<(String, String)>,
    pub default_mirror: Option<String>,
    pub environment: Arc<Environment>,
}

impl LoadSettings {
    pub(crate) fn max_jobs(&self) -> u32 {
        const MAX_DEFAULT_JOBS: usize = 8;
        let processors = || {
            let allowed = nix::sched::sched_getaffinity(nix::unistd::Pid::from_raw(0)).ok()?;
            Some((0..nix::sched::CpuSet::count()).filter(|cpu| allowed.is_set(*cpu) == Ok(true)).count())
        };
        match self.config.max_jobs {
            0 => processors().unwrap_or(1).min(MAX_DEFAULT_JOBS) as u32,
            chosen => chosen,
        }
    }

    /// A hash of the settings that affect loading. Loads with equal fingerprints can share a
    /// [`crate::ProjectLoads`].
    pub fn fingerprint(&self) -> Key {
        let config = &self.config;
        let described = format!(
            "{:?}",
            (
                (&self.directory, &self.options, &self.default_mirror, self.environment.get("HOME")),
                (&config.source_directory, config.max_jobs, config.fetch_policy, config.track_policy),
            )
        );
        let [projects, preset] = [&config.projects, &self.preset].map(|it| it.to_json().to_string());
        Fingerprint::default().add(described).add(projects).add(preset).finish()
    }
}

/// The elements that a command names, and how to load them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Targets {
    /// Element names and globs.
    pub patterns: Vec<String>,
    pub except: Vec<String>,
    /// With no patterns, take the project's default targets.
    pub or_defaults: bool,
    /// Leave unread what the targets do not need of their projects' configuration, so that a junction can
    /// be tracked although `project.conf` includes files through it.
    pub skip_unused_config: bool,
    /// The full names of elements to load with their own sources, although they have a workspace.
    pub ignore_workspaces: Vec<String>,
    /// Leave out the elements that do not load, and list them in [`crate::Graph::broken`]. The patterns are
    /// then plain names.
    pub skip_broken: bool,
}
