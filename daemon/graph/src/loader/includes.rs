//! Resolving `(@)`.

use std::path::PathBuf;

use bstd_base::key::Fingerprint;
use bstd_base::{Error, Key, LoadReason, Result};
use bstd_files::InputPaths;
use bstd_format::{Extent, Mapping, Node, Scalar, Variables};
use rustc_hash::FxHashMap;

use super::elements::Reach;
use super::input_paths::uses_configuration;
use super::{Loader, ProjectId};

const INCLUDE: &str = "(@)";
const MAX_NESTING: usize = 100;
/// For one file, counting every time that another is included, at any remove.
const MAX_INCLUSIONS: usize = 10_000;

/// The files that one project has included, for its configuration or for its elements. As in
/// BuildStream, the way a file is first reached decides whether its variables are expanded.
pub(super) type IncludeCache = FxHashMap<(bool, ProjectId, PathBuf), Included>;

#[derive(Clone)]
pub(super) struct Included {
    node: Mapping,
    stamp: Key,
    extent: Extent,
}

/// The state of resolving one file's includes.
pub(super) struct Includer {
    owner: ProjectId,
    for_configuration: bool,
    /// Files behind junctions are passed over.
    local_only: bool,
    open: Vec<PathBuf>,
    /// How many lists and mappings the present one will be in.
    level: usize,
    inclusions: usize,
    /// Of all that has been included.
    extent: Extent,
    /// Grows to cover each file that is included.
    pub stamp: Fingerprint,
    pub input_paths: InputPaths,
}

impl Includer {
    pub fn for_configuration(owner: ProjectId, local_only: bool, stamp: Fingerprint) -> Self {
        Self {
            owner,
            for_configuration: true,
            local_only,
            open: Vec::new(),
            level: 0,
            inclusions: 0,
            extent: Extent::default(),
            stamp,
            input_paths: InputPaths::default(),
        }
    }

    pub fn for_element(owner: ProjectId, stamp: Fingerprint) -> Self {
        Self { for_configuration: false, ..Self::for_configuration(owner, false, stamp) }
    }

    /// Counts one more inclusion, of the file `name`, against the limits.
    fn admit(&mut self, name: &Scalar, extent: Extent) -> Result<()> {
        self.inclusions += 1;
        self.extent = self.extent.with(extent, self.level);
        let excess = if self.open.len() > MAX_NESTING {
            Some(format!("more than {MAX_NESTING} includes within includes"))
        } else if self.inclusions > MAX_INCLUSIONS {
            Some(format!("more than {MAX_INCLUSIONS} includes"))
        } else {
            self.extent.excess()
        };
        let Some(excess) = excess else { return Ok(()) };
        Err(Error::invalid(&name.at, format!("Including {} makes {excess}", name.text))
            .hint("A file counts each time that it is included."))
    }
}

impl Loader<'_> {
    /// Resolves includes. An element's conditionals are resolved on the way; those of a project's own
    /// configuration must wait until its options are known.
    pub(super) fn include(&mut self, node: &mut Mapping, includer: &mut Includer) -> Result<()> {
        self.include_in_file(node, includer.owner, !includer.for_configuration, includer)
    }

    fn include_in_file(
        &mut self,
        node: &mut Mapping,
        project: ProjectId,
        settle: bool,
        includer: &mut Includer,
    ) -> Result<()> {
        if settle {
            self[project].pass(false)?.conditions.apply(node)?;
        }
        self.include_in_node(node, project, settle, includer)
    }

    fn include_in_node(
        &mut self,
        node: &mut Mapping,
        project: ProjectId,
        settle: bool,
        includer: &mut Includer,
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
            .filter(|name| !includer.local_only || !name.text.contains(':'))
            .collect::<Vec<_>>()
        {
            let (Included { node: mut included, extent, .. }, path, home) =
                self.included_file(name, project, includer)?;
            if includer.open.contains(&path) {
                let message = format!("trying to recursively include {}", path.display());
                return Err(Error::load(LoadReason::RecursiveInclude, message)
                    .maybe_at(directive.as_ref().map(Node::at)));
            }
            includer.open.push(path);
            includer.admit(name, extent)?;
            self.include_in_file(&mut included, home, settle || home != project, includer)?;
            includer.open.pop();
            self.reader.note_layers(node, &included);
            node.compose_over(included)?;
        }
        node.for_each_child(&|child| child.mentions(INCLUDE), &mut |child, levels| {
            includer.level += levels;
            self.include_in_node(child, project, settle, includer)?;
            includer.level -= levels;
            Ok(())
        })
    }

    fn included_file(
        &mut self,
        name: &Scalar,
        project: ProjectId,
        includer: &mut Includer,
    ) -> Result<(Included, PathBuf, ProjectId)> {
        let (home, relative) = match name.text.rsplit_once(':') {
            Some((junction, relative)) => {
                let home =
                    self.subproject(project, junction, Some(&name.at), Reach::Open)?.unwrap_or(project);
                self.complete_project(home)?;
                (home, relative)
            }
            None => (project, name.as_str()),
        };
        let path = bstd_base::normalize(self[home].directory.join(relative));
        if let Some(overlay) = self.reader.overlay {
            overlay.includes.lock().push((name.at.clone(), bstd_files::real_path(&path)));
        }
        let key = (includer.for_configuration, home, path.clone());
        let included = match self[includer.owner].includes.get(&key) {
            Some(known) => known.clone(),
            None => {
                let read = self.read_included(home, relative, home != project, name)?;
                self[includer.owner].includes.insert(key, read.clone());
                read
            }
        };
        includer.stamp.add(included.stamp).add(name.as_str());
        includer.input_paths.add_document(&included.node);
        if let Some(junction) = self[home].junction.as_ref().filter(|_| home != project) {
            let configured = uses_configuration(&included.node);
            includer.input_paths.share(if configured {
                &self[home].input_paths[0]
            } else {
                &junction.input_paths
            });
        }
        Ok((included, path, home))
    }

    /// A file from another project has that project's variables expanded in it.
    fn read_included(
        &self,
        home: ProjectId,
        relative: &str,
        foreign: bool,
        name: &Scalar,
    ) -> Result<Included> {
        let project = &self[home];
        let document =
            self.reader.document(&project.directory.join(relative), relative, project.junction_path());
        let document = document.map_err(|error| error.at(&name.at))?;
        let mut stamp = Fingerprint::default();
        stamp.add(document.hash).add(relative);
        let mut node = document.root;
        if foreign {
            let pass = &project.full.as_ref().ok_or_else(|| project.too_early().at(&name.at))?.pass;
            node = Variables::new(&pass.variables)?.expand(&node)?.trimmed();
            stamp.add(pass.fingerprint);
        }
        Ok(Included { extent: Extent::of(&node), node, stamp: stamp.finish() })
    }
}
