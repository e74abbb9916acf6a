//! What is remembered between loads of one project with one set of settings.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Environment, Key, Result};
use bstd_format::Mapping;
use bstd_plugins::Receipt;
use bstd_plugins::python::Python;
use dashmap::DashMap;
use parking_lot::Mutex;

use crate::config::UserConfig;
use crate::definition::{Draft, Surroundings};
use crate::keys::KeyMemo;
use crate::loader::{Groundwork, Loader, PluginMemo};
use crate::{Definition, Files, Graph};

const GRAPHS_KEPT: usize = 4;

/// What loading depends on, apart from files.
#[derive(Clone)]
pub struct LoadSettings {
    pub directory: PathBuf,
    /// With the command line's overrides applied.
    pub config: UserConfig,
    /// Option values that go over the configuration's, and under `options`.
    pub preset: Mapping,
    pub options: Vec<(String, String)>,
    pub default_mirror: Option<String>,
    pub environment: Arc<Environment>,
}

impl LoadSettings {
    pub(crate) fn max_jobs(&self) -> u32 {
        const MOST_BY_DEFAULT: usize = 8;
        let processors = || {
            let allowed = nix::sched::sched_getaffinity(nix::unistd::Pid::from_raw(0)).ok()?;
            Some((0..nix::sched::CpuSet::count()).filter(|cpu| allowed.is_set(*cpu) == Ok(true)).count())
        };
        match self.config.max_jobs {
            0 => processors().unwrap_or(1).min(MOST_BY_DEFAULT) as u32,
            chosen => chosen,
        }
    }

    /// Loads with equal fingerprints can share a [`Session`].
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

/// What a command names.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Targets {
    /// Element names and globs.
    pub patterns: Vec<String>,
    pub except: Vec<String>,
    /// With no patterns, take the project's default targets.
    pub or_defaults: bool,
    /// Leave unread what the targets do not need of their projects' configuration, so that a junction can
    /// be tracked although `project.conf` includes files through it.
    pub lenient: bool,
    /// The full names of elements to load with their own sources, although they have a workspace.
    pub pristine: Vec<String>,
}

/// Gets a junction's sources when loading needs them.
pub trait JunctionFetcher: Sync {
    /// Fetches the sources and makes `folder`, which does not exist, hold them.
    fn check_out(&self, junction: &Arc<Definition>, key: Key, folder: &Path) -> Result<()>;
}

#[derive(Default)]
pub struct Session {
    definitions: DashMap<Arc<str>, Arc<Definition>>,
    pub(crate) keys: KeyMemo,
    pub(crate) plugins: PluginMemo,
    /// The most recently used last.
    graphs: Mutex<Vec<Kept>>,
    pub(crate) scratch: crate::analysis::ScratchSlot,
}

#[derive(Clone)]
struct Kept {
    targets: Targets,
    graph: Arc<Graph>,
    /// Taken by whoever first finds the graph stale.
    groundwork: Arc<Mutex<Option<Groundwork>>>,
}

impl Session {
    /// `settings` must have the same fingerprint on every call.
    pub fn load(
        &self,
        files: &Files,
        settings: &LoadSettings,
        targets: &Targets,
        python: &Python,
        fetcher: &dyn JunctionFetcher,
    ) -> Result<Arc<Graph>> {
        let loader = || Loader::new(self, files, settings, python, fetcher);
        let known = self.graphs.lock().iter().find(|kept| kept.targets == *targets).cloned();
        let kept = match known {
            Some(kept) if kept.graph.is_fresh(files, &settings.environment) => kept,
            stale => {
                let revised = stale.and_then(|stale| {
                    let groundwork = stale.groundwork.lock().take()?;
                    loader().revise(&stale.graph, groundwork)
                });
                let (graph, groundwork) = revised.map_or_else(|| loader().load(targets), Ok)?;
                let groundwork = Arc::new(Mutex::new(Some(groundwork)));
                Kept { targets: targets.clone(), graph: Arc::new(graph), groundwork }
            }
        };
        let mut graphs = self.graphs.lock();
        let is_full = graphs.len() == GRAPHS_KEPT;
        let replaced = graphs.iter().position(|kept| kept.targets == *targets).or(is_full.then_some(0));
        let replaced = replaced.map(|position| graphs.remove(position));
        graphs.push(kept.clone());
        drop(graphs);
        drop(replaced);
        Ok(kept.graph)
    }

    pub(crate) fn known(&self, draft: &Draft, environment: &Environment) -> Option<Arc<Definition>> {
        let known = self.definitions.get(&draft.full_name)?;
        (known.fingerprint == draft.fingerprint && known.reads.holds(environment)).then(|| known.clone())
    }

    /// Not for a kind that looks at its neighbors, which a draft's fingerprint does not cover.
    pub(crate) fn define(&self, draft: Draft, around: Surroundings) -> Result<Arc<Definition>> {
        if let Some(known) = self.known(&draft, &around.python.environment) {
            return Ok(known);
        }
        let definition = Arc::new(draft.define(around, true)?);
        self.definitions.insert(definition.full_name.clone(), definition.clone());
        Ok(definition)
    }
}
