//! An immutable snapshot of loaded elements, and the ways to walk it.
//!
//! - A [`Graph`] holds [`Element`]s, indexed by [`ElementId`], and a [`ProjectSummary`] for each project.
//! - `walk` visits dependencies in staging order. `affected` finds the elements that a changed file reaches.
//! - `keys` computes the weak and strict [`Keys`] at load time. [`Graph::strong_key`] is computed on demand,
//!   since it depends on which artifacts are used.
//!
//! The loader builds the list of elements and calls [`keys::assign`]. A key lists the whole build scope, so
//! it is costly: `assign` first hashes each element's direct dependencies to see whether the cached keys
//! still apply, and computes the rest in parallel.
//!
//! Invariants:
//! - Every element comes after its dependencies, so one pass in order of id sees dependencies first.
//! - An id means nothing outside its own graph.

mod affected;
pub(crate) mod keys;
mod walk;

pub use affected::BrokenElement;
pub(crate) use affected::ElementInputPaths;
pub use keys::Keys;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bstd_base::{Environment, Message, Result};
use bstd_files::{Files, ReadSet, Reader};
use bstd_format::{OptionValue, Options};
use bstd_plugins::{ElementGraph, ElementView, Settings};

use crate::config::RemoteSpec;
use crate::scope::Scope;
use crate::{Definition, ElementId, ShellConfig};
use walk::Walker;

/// A node of the graph: a definition with its dependencies and cache keys.
#[derive(Clone)]
pub struct Element {
    pub definition: Arc<Definition>,
    /// The index of its project in [`Graph::projects`].
    pub project: usize,
    /// Direct dependencies, in staging order.
    pub build: Box<[ElementId]>,
    pub runtime: Box<[ElementId]>,
    /// The build dependencies whose changes rebuild it even in non-strict mode.
    pub strict: Box<[ElementId]>,
    pub keys: Keys,
}

/// What commands need to know of a loaded project.
pub struct ProjectSummary {
    pub name: String,
    pub directory: PathBuf,
    pub element_directory: PathBuf,
    /// The index of the project that holds its junction.
    pub parent: Option<usize>,
    /// The junction's full name.
    pub junction: Option<String>,
    pub loaded_by: Option<String>,
    pub options: Vec<(String, OptionValue)>,
    pub declared_options: Arc<Options>,
    /// The kinds in use, each with where it comes from.
    pub element_plugins: Vec<(String, String)>,
    pub source_plugins: Vec<(String, String)>,
    pub shell: ShellConfig,
    pub separate_refs: bool,
    pub artifact_caches: Vec<RemoteSpec>,
    pub source_caches: Vec<RemoteSpec>,
}

impl ProjectSummary {
    /// The options' values, as the command line would give them.
    pub fn option_arguments(&self) -> Vec<(String, String)> {
        self.options.iter().map(|(name, value)| (name.clone(), value.as_argument())).collect()
    }
}

/// The targets of one load, with all their dependencies.
pub struct Graph {
    /// The elements, each after its dependencies.
    pub(crate) elements: Vec<Element>,
    /// The input paths of each element, indexed like `elements`.
    pub(crate) input_paths: Vec<ElementInputPaths>,
    pub targets: Vec<ElementId>,
    pub excepted: Vec<ElementId>,
    /// The elements that [`crate::Targets::skip_broken`] left out, each after its dependencies unless they
    /// form a cycle.
    pub broken: Vec<BrokenElement>,
    /// The loaded projects, the top-level one first.
    pub projects: Vec<ProjectSummary>,
    /// The warnings and other messages from loading.
    pub messages: Vec<Message>,
    /// All that the load read, including what its definitions read.
    pub(crate) reads: ReadSet,
    /// The value of [`Files::generation`] when `reads` was last found fresh.
    pub(crate) checked: AtomicU64,
}

impl std::ops::Index<ElementId> for Graph {
    type Output = Element;

    fn index(&self, id: ElementId) -> &Element {
        &self.elements[id.index()]
    }
}

impl ElementGraph for Graph {
    fn view(&self, id: ElementId) -> ElementView<'_> {
        self[id].view()
    }

    fn settings(&self, id: ElementId) -> Result<Settings> {
        self[id].definition.settings()
    }
}

impl Element {
    pub(crate) fn view(&self) -> ElementView<'_> {
        self.definition.view(&self.build, &self.runtime)
    }

    /// Direct dependencies; one of both kinds comes twice in [`Scope::All`].
    pub fn direct(&self, scope: Scope) -> impl DoubleEndedIterator<Item = ElementId> + '_ {
        let build: &[_] = if scope == Scope::Run { &[] } else { &self.build };
        let runtime: &[_] = if scope == Scope::Build { &[] } else { &self.runtime };
        build.iter().chain(runtime).copied()
    }
}

impl Graph {
    pub fn len(&self) -> usize {
        self.elements.len()
    }

    pub fn is_empty(&self) -> bool {
        self.elements.is_empty()
    }

    /// Every id, each after those of its dependencies.
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = ElementId> + use<> {
        (0..self.elements.len() as u32).map(ElementId)
    }

    /// Whether nothing that it was loaded from has changed.
    pub fn is_fresh(&self, files: &Files, environment: &Environment) -> bool {
        let generation = files.generation();
        let unchanged = self.checked.load(Relaxed) == generation;
        let fresh = if unchanged {
            self.reads.variables_unchanged(environment)
        } else {
            self.reads.is_fresh(environment)
        };
        if fresh {
            self.checked.store(generation, Relaxed);
        }
        fresh
    }

    /// The sorted names of all elements in the top-level project, loaded or not.
    pub fn all_element_names(&self, files: &Files) -> Vec<String> {
        Reader::new(files, &Default::default()).element_names(&self.projects[0].element_directory)
    }

    /// Whether `path` is in, or is, a local source or a workspace.
    pub fn is_in_source(&self, files: &Files, path: &Path) -> bool {
        files.is_hashed_for(&self.reads, path)
    }

    /// The elements in `scope` of `roots`, in staging order.
    pub fn walk(&self, roots: &[ElementId], scope: Scope) -> Vec<ElementId> {
        let mut order = Vec::new();
        Walker::default().walk(&self.elements, roots, scope, |id| order.push(id));
        order
    }

    /// `selection` without the excepted elements and whatever only they lead to.
    pub fn without_excepted(&self, mut selection: Vec<ElementId>) -> Vec<ElementId> {
        if self.excepted.is_empty() {
            return selection;
        }
        let targeted = self.reachable(&self.targets, |_| true);
        // An excepted element outside the targets' graph stands for the places where it joins that graph.
        let outside = self.reachable(&self.excepted, |id| !targeted[id.index()]);
        let kept = self.reachable(&self.targets, |id| !outside[id.index()]);
        selection.retain(|id| kept[id.index()] && !outside[id.index()]);
        selection
    }

    /// Marks what can be reached from `roots` by going on only from elements that `passes` accepts.
    fn reachable(&self, roots: &[ElementId], passes: impl Fn(ElementId) -> bool) -> Vec<bool> {
        let mut reached = vec![false; self.len()];
        let mut pending = roots.to_vec();
        while let Some(id) = pending.pop() {
            if !std::mem::replace(&mut reached[id.index()], true) && passes(id) {
                pending.extend(self[id].direct(Scope::All));
            }
        }
        reached
    }

    /// `roots` and all their dependencies, those that begin the costliest chain of builds first.
    pub fn build_order(&self, roots: &[ElementId], cost: impl Fn(ElementId) -> u64) -> Vec<ElementId> {
        // The cost of what cannot start before each element is usable.
        let mut behind = vec![None; self.len()];
        roots.iter().for_each(|id| behind[id.index()] = Some(0_u64));
        for id in self.ids().rev() {
            let Some(rest) = behind[id.index()] else { continue };
            for (dependencies, step) in [(&self[id].runtime, 0), (&self[id].build, cost(id))] {
                let chain = Some(rest.saturating_add(step));
                dependencies.iter().for_each(|it| behind[it.index()] = behind[it.index()].max(chain));
            }
        }
        let mut order = self.walk(roots, Scope::All);
        order.sort_by_key(|&id| {
            std::cmp::Reverse(behind[id.index()].map(|rest| rest.saturating_add(cost(id))))
        });
        order
    }

    /// The element that holds the sources which `id` stands for.
    pub fn source_element(&self, mut id: ElementId) -> ElementId {
        while self[id].definition.plugin.redirects_to_dependency()
            && let Some(&input) = self[id].build.first()
        {
            id = input;
        }
        id
    }
}

/// The elements configured so far, as plugins see them.
pub(crate) struct ElementSlice<'a>(pub &'a [Element]);

impl ElementGraph for ElementSlice<'_> {
    fn view(&self, id: ElementId) -> ElementView<'_> {
        self.0[id.index()].view()
    }

    fn settings(&self, id: ElementId) -> Result<Settings> {
        self.0[id.index()].definition.settings()
    }
}
