//! One load: from target names to a [`Graph`].
//!
//! A [`Loader`] holds the state of one load: its [`Project`]s and [`LoadedElement`]s. Each module adds the
//! methods for one step. A [`LoaderCache`] outlives it, with the definitions, keys and plugins for the next
//! load.
//!
//! [`Loader::load`] goes through these steps:
//! 1. `projects` opens the top-level project, and `targets` expands globs and defaults.
//! 2. `elements` reads each element and follows its `dependencies`. On the way it resolves `includes`,
//!    follows links and overrides (`redirects`), and opens subprojects (`junctions`).
//! 3. `assemble` sorts the elements and configures each from what `specs` and `kinds` gather. It checks for
//!    `conflicts` between projects, and assigns the keys.
//!
//! `reload` updates an earlier graph without step 2, if its shape is unchanged. `partial` loads one file for
//! an editor. `skip_broken` is a load that goes on after errors, with what `failures` records of them.
//!
//! Invariants:
//! - Files are visited in BuildStream's order, because the order can change the result and which error is
//!   reported.
//! - Junctions and links use a project's first pass. All other elements use its second.
//! - Everything that is read ends up in the graph's read set.

mod assemble;
mod cache;
mod conflicts;
mod dependencies;
mod elements;
mod failures;
mod includes;
mod input_paths;
mod junctions;
mod kinds;
mod partial;
mod plugin_cache;
mod projects;
mod redirects;
mod reload;
mod skip_broken;
mod specs;
mod targets;

pub use cache::LoaderCache;
pub use elements::ELEMENT_KEYS;
pub use junctions::JunctionFetcher;
pub use partial::{PartialLoad, PartialLoader};
pub(crate) use reload::ReloadState;

use std::ops::{Index, IndexMut};
use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Collector, Reporter, Result};
use bstd_files::{Files, Reader};
use bstd_plugins::Python;

use crate::definition::ConfigureContext;
use crate::graph::ElementSlice;
use crate::workspaces::Workspaces;
use crate::{Graph, LoadSettings, Targets};
use elements::{JunctionMode, LoadedElement};
use failures::Failures;
use projects::Project;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct ProjectId(usize);

const TOPLEVEL: ProjectId = ProjectId(0);

/// An index into [`Loader::loaded`], in the order of reading. It is not the element's id in the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct LoadedId(usize);

/// The state of one load.
pub(crate) struct Loader<'a> {
    cache: &'a LoaderCache,
    files: &'a Files,
    settings: &'a LoadSettings,
    python: &'a Python,
    fetcher: &'a dyn JunctionFetcher,
    reader: Reader<'a>,
    messages: Arc<Collector>,
    projects: Vec<Project>,
    loaded: Vec<LoadedElement>,
    workspaces: Workspaces,
    /// How many links, overrides and junctions are being followed at once.
    depth: usize,
    /// The links that were followed on the way to the dependencies now being looked for.
    followed_links: Vec<LoadedId>,
    failures: Failures,
}

impl<'a> Loader<'a> {
    pub fn new(
        cache: &'a LoaderCache,
        files: &'a Files,
        settings: &'a LoadSettings,
        python: &'a Python,
        fetcher: &'a dyn JunctionFetcher,
    ) -> Self {
        Self {
            cache,
            files,
            settings,
            fetcher,
            python,
            reader: Reader::new(files, &settings.environment),
            messages: Arc::default(),
            projects: Vec::new(),
            loaded: Vec::new(),
            workspaces: Workspaces::default(),
            depth: 0,
            followed_links: Vec::new(),
            failures: Failures::default(),
        }
    }

    pub fn load(mut self, targets: &Targets) -> Result<(Graph, ReloadState)> {
        self.open_toplevel(&targets.ignore_workspaces)
            .map_err(|error| error.context("Error loading project"))?;
        if targets.skip_broken {
            return self.load_skipping_broken(&targets.patterns);
        }
        let names = self.expand_targets(targets)?;
        let wanted = self.load_targets(&names)?;
        let excepted = self.load_targets(&targets.except)?;
        self.assemble(&wanted, &excepted, targets.skip_unused_config)
    }

    /// The element folder of the project at the end of a path of junctions. It reads only those junctions.
    pub fn element_folder(mut self, junction: &str) -> Result<PathBuf> {
        self.open_toplevel(&[])?;
        let owner = self.subproject(TOPLEVEL, junction, None, JunctionMode::Open)?.unwrap_or(TOPLEVEL);
        Ok(self[owner].header.element_directory.clone())
    }

    fn open_toplevel(&mut self, ignore_workspaces: &[String]) -> Result<ProjectId> {
        let file = self.reader.document(&Workspaces::file(&self.settings.directory), "workspaces.yml", None);
        self.workspaces = Workspaces::from_file(file.map(|document| document.root))?;
        self.workspaces.0.retain(|name, _| !ignore_workspaces.contains(name));
        self.open_project(&self.settings.directory, None)
    }

    fn configure_context(&self) -> ConfigureContext<'a> {
        ConfigureContext {
            files: self.files,
            python: self.python,
            neighbors: &ElementSlice(&[]),
            build: &[],
            runtime: &[],
        }
    }

    fn reporter(&self) -> Reporter {
        Reporter::new(self.messages.clone())
    }
}

macro_rules! index_by {
    ($id:ty, $field:ident, $output:ty) => {
        impl Index<$id> for Loader<'_> {
            type Output = $output;

            fn index(&self, id: $id) -> &$output {
                &self.$field[id.0]
            }
        }

        impl IndexMut<$id> for Loader<'_> {
            fn index_mut(&mut self, id: $id) -> &mut $output {
                &mut self.$field[id.0]
            }
        }
    };
}

index_by!(ProjectId, projects, Project);
index_by!(LoadedId, loaded, LoadedElement);
