//! Resolving `(@)`.

use std::path::PathBuf;

use bstd_base::key::Fingerprint;
use bstd_base::{Error, Key, LoadReason, Result};
use bstd_files::InputPaths;
use bstd_format::{Mapping, Node, Scalar, Variables, YamlSize};
use rustc_hash::FxHashMap;

use super::elements::JunctionMode;
use super::input_paths::uses_configuration;
use super::{Loader, ProjectId};

const INCLUDE: &str = "(@)";
const MAX_NESTING: usize = 100;
/// The most inclusions for one file, direct or not, counting repeats.
const MAX_INCLUSIONS: usize = 10_000;

/// The files that one project has included, for its configuration or for its elements. As in
/// BuildStream, the way a file is first reached decides whether its variables are expanded.
pub(super) type IncludeCache = FxHashMap<(bool, ProjectId, PathBuf), IncludedFile>;

#[derive(Clone)]
pub(super) struct IncludedFile {
    node: Mapping,
    fingerprint: Key,
    size: YamlSize,
}

/// The state of resolving one file's includes.
pub(super) struct IncludeState {
    owner: ProjectId,
    for_configuration: bool,
    /// Skip files behind junctions, as the first pass does.
    local_only: bool,
    open: Vec<PathBuf>,
    /// How deeply the current mapping will be nested in the result.
    level: usize,
    inclusions: usize,
    /// The total size of all that has been included.
    size: YamlSize,
    /// A hash of each file that has been included.
    pub fingerprint: Fingerprint,
    pub input_paths: InputPaths,
}

impl IncludeState {
    pub fn for_configuration(owner: ProjectId, local_only: bool, fingerprint: Fingerprint) -> Self {
        Self {
            owner,
            for_configuration: true,
            local_only,
            open: Vec::new(),
            level: 0,
            inclusions: 0,
            size: YamlSize::default(),
            fingerprint,
            input_paths: InputPaths::default(),
        }
    }

    pub fn for_element(owner: ProjectId, fingerprint: Fingerprint) -> Self {
        Self { for_configuration: false, ..Self::for_configuration(owner, false, fingerprint) }
    }

    /// Counts one more inclusion, of the file `name`, against the limits.
    fn count_inclusion(&mut self, name: &Scalar, size: YamlSize) -> Result<()> {
        self.inclusions += 1;
        self.size = self.size.with(size, self.level);
        let exceeded_limit = if self.open.len() > MAX_NESTING {
            Some(format!("more than {MAX_NESTING} includes within includes"))
        } else if self.inclusions > MAX_INCLUSIONS {
            Some(format!("more than {MAX_INCLUSIONS} includes"))
        } else {
            self.size.exceeded_limit()
        };
        let Some(exceeded_limit) = exceeded_limit else { return Ok(()) };
        Err(Error::invalid(&name.at, format!("Including {} makes {exceeded_limit}", name.text))
            .hint("A file counts each time that it is included."))
    }
}

impl Loader<'_> {
    /// Resolves includes. An element's conditionals are resolved on the way; those of a project's own
    /// configuration must wait until its options are known.
    pub(super) fn include(&mut self, node: &mut Mapping, state: &mut IncludeState) -> Result<()> {
        self.include_in_file(node, state.owner, !state.for_configuration, state)
            .inspect_err(|_| self.failures.input_paths.extend(&state.input_paths))
    }

    fn include_in_file(
        &mut self,
        node: &mut Mapping,
        project: ProjectId,
        resolve_conditionals: bool,
        state: &mut IncludeState,
    ) -> Result<()> {
        if resolve_conditionals {
            self[project].config(false)?.conditions.apply(node)?;
        }
        self.include_in_node(node, project, resolve_conditionals, state)
    }

    fn include_in_node(
        &mut self,
        node: &mut Mapping,
        project: ProjectId,
        resolve_conditionals: bool,
        state: &mut IncludeState,
    ) -> Result<()> {
        let names: Vec<Scalar> = match node.get(INCLUDE) {
            Some(Node::Sequence(names)) => names.scalars()?.into_iter().cloned().collect(),
            Some(name) => vec![name.scalar(INCLUDE)?.clone()],
            None => Vec::new(),
        };
        let directive = if names.is_empty() { None } else { node.remove(INCLUDE) };
        // Each goes under what is there, so the last one listed wins.
        for name in names
            .iter()
            .rev()
            .filter(|name| !state.local_only || !name.text.contains(':'))
            .collect::<Vec<_>>()
        {
            let (IncludedFile { node: mut included, size, .. }, path, owner) =
                self.included_file(name, project, state)?;
            if state.open.contains(&path) {
                let message = format!("trying to recursively include {}", path.display());
                return Err(Error::load(LoadReason::RecursiveInclude, message)
                    .pointing_at(&name.at)
                    .maybe_at(directive.as_ref().map(Node::at)));
            }
            state.open.push(path);
            state.count_inclusion(name, size)?;
            self.include_in_file(&mut included, owner, resolve_conditionals || owner != project, state)?;
            state.open.pop();
            self.reader.record_replaced_lists(node, &included);
            node.compose_over(included)?;
        }
        node.for_each_child(&|child| child.contains_key_recursive(INCLUDE), &mut |child, levels| {
            state.level += levels;
            self.include_in_node(child, project, resolve_conditionals, state)?;
            state.level -= levels;
            Ok(())
        })
    }

    fn included_file(
        &mut self,
        name: &Scalar,
        project: ProjectId,
        state: &mut IncludeState,
    ) -> Result<(IncludedFile, PathBuf, ProjectId)> {
        let (owner, relative) = match name.text.rsplit_once(':') {
            Some((junction, relative)) => {
                let owner = self
                    .subproject(project, junction, Some(&name.at), JunctionMode::Open)?
                    .unwrap_or(project);
                self.complete_project(owner)?;
                (owner, relative)
            }
            None => (project, name.as_str()),
        };
        let path = bstd_base::normalize(self[owner].directory.join(relative));
        if let Some(overlay) = self.reader.overlay {
            overlay.includes.lock().push((name.at.clone(), bstd_files::real_path(&path)));
        }
        let key = (state.for_configuration, owner, path.clone());
        let included = match self[state.owner].includes.get(&key) {
            Some(known) => known.clone(),
            None => {
                let read = self.read_included(owner, relative, owner != project, name).inspect_err(|_| {
                    self.failures.add_file(&path);
                    self.failures.input_paths.share(&self.projects[owner.0].input_paths[0]);
                })?;
                self[state.owner].includes.insert(key, read.clone());
                read
            }
        };
        state.fingerprint.add(included.fingerprint).add(name.as_str());
        state.input_paths.add_document(&included.node);
        if let Some(junction) = self[owner].junction.as_ref().filter(|_| owner != project) {
            let configured = uses_configuration(&included.node);
            state.input_paths.share(if configured {
                &self[owner].input_paths[0]
            } else {
                &junction.input_paths
            });
        }
        Ok((included, path, owner))
    }

    /// Reads an included file. One from another project (`foreign`) has that project's variables expanded in
    /// it.
    fn read_included(
        &self,
        owner: ProjectId,
        relative: &str,
        foreign: bool,
        name: &Scalar,
    ) -> Result<IncludedFile> {
        let project = &self[owner];
        let document =
            self.reader.document(&project.directory.join(relative), relative, project.junction_path());
        let document = document.map_err(|error| error.at(&name.at))?;
        let mut fingerprint = Fingerprint::default();
        fingerprint.add(document.hash).add(relative);
        let mut node = document.root;
        if foreign {
            let config = &project
                .second_pass
                .as_ref()
                .ok_or_else(|| project.circular_config_error().at(&name.at))?
                .config;
            node = Variables::new(&config.variables)?.expand(&node)?.trimmed();
            fingerprint.add(config.fingerprint);
        }
        Ok(IncludedFile { size: YamlSize::of(&node), node, fingerprint: fingerprint.finish() })
    }
}
