//! Reading element files, and following their dependencies.

use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Error, Key, LoadReason, Provenance, Result, parallel};
use bstd_files::{Document, InputPaths, ReadSet};
use bstd_format::{Mapping, Scalar, Text};
use bstd_plugins::elements::{JUNCTION, LINK};
use rustc_hash::FxHashMap;

use super::dependencies::{DeclaredDependency, declared_in};
use super::failures::SharedStep;
use super::includes::IncludeState;
use super::{LoadedId, Loader, ProjectId};
use crate::graph::ElementInputPaths;

const MAX_DEPTH: usize = 500;
pub const ELEMENT_KEYS: [&str; 12] = [
    "kind",
    "description",
    "depends",
    "build-depends",
    "runtime-depends",
    "sources",
    "variables",
    "environment",
    "environment-nocache",
    "config",
    "public",
    "sandbox",
];

/// Whether a lookup may open subprojects, or gives up at a junction that is not open yet.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum JunctionMode {
    Open,
    AlreadyOpen,
}

/// An element's file, with its includes and conditionals resolved.
pub(super) struct LoadedElement {
    pub project: ProjectId,
    pub name: Arc<str>,
    pub full_name: Arc<str>,
    pub kind: Text,
    pub node: Mapping,
    pub file_state: FileState,
    /// The files that `node` came from, and the links that lead to its dependencies.
    pub input_paths: ElementInputPaths,
    pub link_target: Option<Scalar>,
    /// Its dependencies have been, or are being, loaded.
    dependencies_loaded: bool,
    pub dependencies: Vec<(LoadedId, DeclaredDependency)>,
}

pub(super) struct ElementFile {
    pub node: Mapping,
    pub file_state: FileState,
}

/// What tells whether an element's file has changed.
pub(super) struct FileState {
    /// A hash of the element's own file, and of the result of its includes.
    pub hash: Key,
    /// A hash of the files that it includes.
    pub includes: Key,
    /// The reads of its own file. They are kept apart from the loader's, so that a reload can read it again
    /// alone.
    pub reads: ReadSet,
}

impl LoadedElement {
    pub fn is_first_pass(&self) -> bool {
        is_first_pass(&self.kind)
    }
}

pub(super) fn is_first_pass(kind: &str) -> bool {
    kind == JUNCTION || kind == LINK
}

/// An element whose dependencies are being loaded.
struct DependencyFrame {
    id: LoadedId,
    pending: std::vec::IntoIter<DeclaredDependency>,
    positions: FxHashMap<LoadedId, usize>,
}

impl Loader<'_> {
    /// Loads what `path`, which may lead through junctions, names in `project`. `None` only when
    /// `junction_mode` stops the search.
    pub(super) fn load_path(
        &mut self,
        project: ProjectId,
        path: &str,
        referrer: Option<&Provenance>,
        junction_mode: JunctionMode,
    ) -> Result<Option<LoadedId>> {
        let Some((owner, name)) = self.locate(project, path, referrer, junction_mode)? else {
            return Ok(None);
        };
        self.with_depth_limit(referrer, |this| {
            this.load_with_dependencies(owner, name, referrer, junction_mode)
        })
    }

    /// The project that holds the last part of `path`, and that part.
    pub(super) fn locate<'p>(
        &mut self,
        project: ProjectId,
        path: &'p str,
        referrer: Option<&Provenance>,
        junction_mode: JunctionMode,
    ) -> Result<Option<(ProjectId, &'p str)>> {
        Ok(match path.rsplit_once(':') {
            Some((junction, name)) => {
                self.subproject(project, junction, referrer, junction_mode)?.map(|owner| (owner, name))
            }
            None => Some((project, path)),
        })
    }

    /// Runs a step that may recurse through links or overrides, and fails beyond [`MAX_DEPTH`].
    pub(super) fn with_depth_limit<T>(
        &mut self,
        referrer: Option<&Provenance>,
        step: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.depth == MAX_DEPTH {
            return Err(redirect_loop_error().maybe_at(referrer));
        }
        self.depth += 1;
        let result = step(self);
        self.depth -= 1;
        result
    }

    pub(super) fn load_with_dependencies(
        &mut self,
        project: ProjectId,
        name: &str,
        referrer: Option<&Provenance>,
        junction_mode: JunctionMode,
    ) -> Result<Option<LoadedId>> {
        let Some(top) = self.load_redirected(project, name, referrer, junction_mode)? else {
            return Ok(None);
        };
        let mut stack = Vec::from_iter(self.begin_dependencies(top)?);
        while let Some(current) = stack.last_mut() {
            let Some(declared) = current.pending.next() else {
                stack.pop();
                continue;
            };
            let start = self.followed_links.len();
            let found = match declared.local_name() {
                Some(name) => self.load_redirected(project, name, Some(&declared.at), junction_mode),
                None => self.load_path(project, &declared.path, Some(&declared.at), JunctionMode::Open),
            };
            for link in self.followed_links.split_off(start) {
                let link = self[link].input_paths.own.clone();
                let ElementInputPaths { own, runtime_links } = &mut self[current.id].input_paths;
                if declared.build { own } else { runtime_links }.extend(&link);
            }
            let Some(found) = self.or_broken(current.id, found)? else { continue };
            let Some(dependency) = found else { return Ok(None) };
            let next = self.begin_dependencies(dependency)?;
            if next.is_some() && self[dependency].kind.as_ref() == JUNCTION {
                let error = Error::invalid(&declared.at, "Cannot depend on junction");
                self.or_broken::<()>(current.id, Err(error))?;
            }
            let known = &mut self[current.id].dependencies;
            match *current.positions.entry(dependency).or_insert(known.len()) {
                position if position < known.len() => known[position].1.merge(declared),
                _ => known.push((dependency, declared)),
            }
            stack.extend(next);
        }
        Ok(Some(top))
    }

    fn begin_dependencies(&mut self, id: LoadedId) -> Result<Option<DependencyFrame>> {
        if std::mem::replace(&mut self[id].dependencies_loaded, true) {
            return Ok(None);
        }
        let declared = self.or_broken(id, declared_in(&self[id].node))?.unwrap_or_default();
        self.parse_ahead(self[id].project, &declared);
        Ok(Some(DependencyFrame { id, pending: declared.into_iter(), positions: FxHashMap::default() }))
    }

    /// Parses the files of many dependencies in parallel, to warm the cache. Errors are dropped here, and
    /// reported when the walk reaches the file.
    fn parse_ahead(&self, project: ProjectId, declared: &[DeclaredDependency]) {
        const FILES_PER_THREAD: usize = 32;
        if declared.len() < 2 * FILES_PER_THREAD {
            return;
        }
        let (project, reader) = (&self[project], &self.reader);
        let (folder, junction) = (&project.header.element_directory, project.junction_path());
        let is_new = |name: &&str| !project.elements.contains_key(*name);
        let names: Vec<&str> =
            declared.iter().filter_map(DeclaredDependency::local_name).filter(is_new).collect();
        parallel::map::<_, _, ()>(names, FILES_PER_THREAD, |name| {
            drop(check_name(name).and_then(|()| reader.fork().document(&folder.join(name), name, junction)));
        });
    }

    /// Reads an element, or loads the one that an override or a link puts in its place.
    fn load_redirected(
        &mut self,
        project: ProjectId,
        name: &str,
        referrer: Option<&Provenance>,
        junction_mode: JunctionMode,
    ) -> Result<Option<LoadedId>> {
        let Some(id) = self.read_element(project, name, referrer, false)? else { return Ok(None) };
        if self[id].link_target.is_some() {
            self.followed_links.push(id);
        }
        if self[id].dependencies_loaded {
            return Ok(Some(id));
        }
        if let Some((overriding, replacement)) = self.overrides_of(project, &self[id].name).pop() {
            return self.load_path(
                overriding,
                replacement.as_str(),
                Some(&replacement.at),
                JunctionMode::Open,
            );
        }
        match self[id].link_target.clone() {
            Some(target) => self.load_path(project, target.as_str(), Some(&target.at), junction_mode),
            None => Ok(Some(id)),
        }
    }

    /// Reads an element's file once, without its dependencies. With `first_pass_only`, gives `None` for an
    /// element that would need the project's second pass.
    pub(super) fn read_element(
        &mut self,
        project: ProjectId,
        name: &str,
        referrer: Option<&Provenance>,
        first_pass_only: bool,
    ) -> Result<Option<LoadedId>> {
        if let Some(known) = self[project].elements.get(name) {
            return Ok(Some(*known));
        }
        let name: Arc<str> = bstd_base::normalize(name).to_string_lossy().into();
        if let Some(known) = self[project].elements.get(&name) {
            return Ok(Some(*known));
        }
        check_name(&name).map_err(|error| error.maybe_at(referrer))?;
        let read = self.read_file(project, &name, referrer, first_pass_only);
        let Some((file, own)) = read.inspect_err(|_| self.record_unusable(project, &name))? else {
            return Ok(None);
        };
        let id = LoadedId(self.loaded.len());
        self.loaded.push(LoadedElement {
            project,
            full_name: self[project]
                .junction_path()
                .map_or_else(|| name.clone(), |junction| format!("{junction}:{name}").into()),
            name: name.clone(),
            kind: file.node.scalar("kind")?.text.clone(),
            node: file.node,
            file_state: file.file_state,
            input_paths: ElementInputPaths { own, runtime_links: InputPaths::default() },
            link_target: None,
            dependencies_loaded: false,
            dependencies: Vec::new(),
        });
        if self[id].kind.as_ref() == LINK {
            self.read_link(id).inspect_err(|_| self.record_unusable(project, &name))?;
        }
        self[project].elements.insert(name, id);
        Ok(Some(id))
    }

    /// Records what an element's file, which could not be used, was read from.
    fn record_unusable(&mut self, project: ProjectId, name: &str) {
        let project = &self.projects[project.0];
        let path = project.header.element_directory.join(name);
        self.failures.add_file(&path);
        project.input_paths.iter().for_each(|paths| self.failures.input_paths.share(paths));
    }

    pub(super) fn read_file(
        &mut self,
        project: ProjectId,
        name: &str,
        referrer: Option<&Provenance>,
        first_pass_only: bool,
    ) -> Result<Option<(ElementFile, InputPaths)>> {
        let path = self[project].header.element_directory.join(name);
        let reader = self.reader.fork();
        let document = reader.document(&path, name, self[project].junction_path());
        let reads = reader.into_reads();
        let document = match document {
            Err(error) if error.is(LoadReason::MissingFile) => {
                let step = SharedStep::SuggestElement(project, name.to_owned());
                let missing = self.unless_failed(step, |this| Err(this.missing(project, name)));
                missing.map_err(|error| error.maybe_at(referrer))
            }
            document => document,
        };
        document
            .and_then(|document| self.resolve_file(project, document, &reads, first_pass_only))
            .inspect_err(|_| self.reader.include(&reads))
    }

    /// Resolves the conditionals and includes of an element's file, which `reads` stands for.
    fn resolve_file(
        &mut self,
        project: ProjectId,
        Document { root: mut node, mut hash, has_directives }: Document,
        reads: &ReadSet,
        first_pass_only: bool,
    ) -> Result<Option<(ElementFile, InputPaths)>> {
        let mut own = InputPaths::of_document(&node);
        let mut state = IncludeState::for_element(project, Fingerprint::default());
        if is_first_pass(node.str("kind")?) {
            self.reader.include(reads);
            self[project].config(true)?.conditions.apply(&mut node)?;
        } else if first_pass_only {
            self.reader.include(reads);
            return Ok(None);
        } else {
            self.complete_project(project)?;
            if has_directives {
                self.include(&mut node, &mut state)?;
                own.extend(&state.input_paths);
                if state.fingerprint.finish() != Fingerprint::default().finish() {
                    hash = hash_composed(Fingerprint::default().add(hash), &node).finish();
                }
            }
        }
        node.validate_keys(&ELEMENT_KEYS)
            .and_then(|()| node.opt_str("description"))
            .inspect_err(|_| self.failures.input_paths.extend(&own))?;
        Ok(Some((
            ElementFile {
                node,
                file_state: FileState { hash, includes: state.fingerprint.finish(), reads: reads.clone() },
            },
            own,
        )))
    }

    fn missing(&self, project: ProjectId, name: &str) -> Error {
        let project = &self[project];
        let folder = &project.header.element_directory;
        let message = match &project.junction {
            Some(junction) => {
                format!("Could not find element '{name}' in the project of junction '{}'", junction.full_name)
            }
            None => format!("Could not find element '{name}' in elements directory '{}'", folder.display()),
        };
        let error = Error::load(LoadReason::MissingFile, message);
        let known = self.reader.element_names(folder);
        // The same file name in another folder, or the path from the project's folder, are common slips.
        let file_name = |path: &str| path.rsplit('/').next().unwrap_or(path).to_owned();
        let moved = known
            .iter()
            .filter(|other| file_name(other) == file_name(name))
            .min_by_key(|other| !name.ends_with(*other));
        match moved {
            Some(other) => error.hint(format!("Did you mean '{other}'?")),
            None => error.suggest(name, known.iter().map(String::as_str)),
        }
    }
}

/// Adds the result of resolving includes to `fingerprint`. Hashing the included files is not enough, because
/// the options of their projects affect the result too.
pub(super) fn hash_composed<'a>(fingerprint: &'a mut Fingerprint, included: &Mapping) -> &'a mut Fingerprint {
    fingerprint.add(included.to_json().to_string())
}

pub(super) fn redirect_loop_error() -> Error {
    let message = format!("Links or overrides lead round in a circle, or on for more than {MAX_DEPTH} steps");
    Error::load(LoadReason::CircularReference, message)
}

fn check_name(name: &str) -> Result<()> {
    if !name.ends_with(".bst") {
        return Err(Error::load(
            LoadReason::BadElementSuffix,
            format!("Element '{name}' does not end in '.bst'"),
        ));
    }
    match name.chars().find(|c| !(' '..='~').contains(c) || "<>\"|?*".contains(*c)) {
        Some(bad) => Err(Error::load(
            LoadReason::BadCharactersInName,
            format!("Element '{name}' has {bad:?} in its name"),
        )),
        None => Ok(()),
    }
}
