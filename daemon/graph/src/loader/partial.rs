//! Loads no more of a project than one file needs, for an editor.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Domain, Error, LoadReason, Provenance, Result};
use bstd_files::{Files, Overlay, Reader};
use bstd_format::{Mapping, Scalar};
use bstd_plugins::elements::{self, JUNCTION, LINK};
use bstd_plugins::python::PluginType;
use bstd_plugins::{Dependency, Python, sources};
use rustc_hash::FxHashSet;

use super::cache::LoaderCache;
use super::dependencies::{DeclaredDependency, declared_in};
use super::elements::JunctionMode;
use super::junctions::JunctionFetcher;
use super::{LoadedId, Loader, ProjectId, TOPLEVEL};
use crate::definition::ElementKindBase;
use crate::project::ProjectConfig;
use crate::settings::LoadSettings;

/// What a load found out before it ended or failed.
#[derive(Default)]
pub struct PartialLoad {
    pub config: Option<Arc<ProjectConfig>>,
    pub base: Option<Arc<ElementKindBase>>,
    /// The element, with its includes and conditionals resolved.
    pub node: Option<Mapping>,
    dependencies: Vec<DeclaredDependency>,
}

/// A loader for one file, which reads through an editor's overlay and does not build a graph.
pub struct PartialLoader<'a> {
    loader: Loader<'a>,
}

impl<'a> PartialLoader<'a> {
    pub fn open(
        cache: &'a LoaderCache,
        files: &'a Files,
        settings: &'a LoadSettings,
        python: &'a Python,
        fetcher: &'a dyn JunctionFetcher,
        overlay: &'a Overlay,
    ) -> Result<Self> {
        let mut loader = Loader::new(cache, files, settings, python, fetcher);
        loader.reader.overlay = Some(overlay);
        loader.open_toplevel(&[])?;
        // Ignore workspaces, which would hide errors in the sources that they replace.
        loader.workspaces.0.retain(|name, _| is_junction(&loader.reader, &loader.projects[0], name));
        Ok(Self { loader })
    }

    pub fn configure_project(&mut self, partial: &mut PartialLoad) -> Result<()> {
        let outcome = self.loader.complete_project(TOPLEVEL);
        partial.config = Some(self.loader[TOPLEVEL].config(false)?.clone());
        outcome
    }

    pub fn kind(&mut self, kind: &str, at: &Provenance) -> Result<Arc<ElementKindBase>> {
        self.loader.base_of_kind(TOPLEVEL, kind, at)
    }

    pub fn kinds(&self, of: PluginType) -> Vec<String> {
        let core: Vec<_> = match of {
            PluginType::Element => elements::core_names().collect(),
            _ => sources::core_names().filter(|name| *name != sources::WORKSPACE).collect(),
        };
        self.loader[TOPLEVEL].origins.kinds(of).chain(core).map(str::to_owned).collect()
    }

    /// Reads and configures an element without loading its dependencies.
    pub fn configure_element(&mut self, name: &str, partial: &mut PartialLoad) -> Result<()> {
        let loader = &mut self.loader;
        let read = loader.read_element(TOPLEVEL, name, None, false);
        partial.config = Some(loader[TOPLEVEL].config(false)?.clone());
        let Some(id) = read? else { return Ok(()) };
        // What is wrong with the element as a whole is shown at its kind.
        loader[id].node.at = loader[id].node.scalar("kind")?.at.clone();
        let node = partial.node.insert(loader[id].node.clone()).clone();
        let base = loader.kind_base(id);
        partial.base = base.clone().ok();
        partial.dependencies = declared_in(&node)?;
        for source in node.list("sources")? {
            loader.source_base(TOPLEVEL, source.mapping("sources")?, loader[id].is_first_pass())?;
        }
        let base = base?;
        let split_rules = Mapping::from_iter([("split-rules", base.sections.section("split-rules")?)]);
        loader.reader.record_replaced_lists(&node, &base.sections);
        loader.reader.record_replaced_lists(&node.section("public")?.section("bst")?, &split_rules);
        loader.check_provenance(id)?;
        node.strings("environment-nocache")?;

        let mut spec = loader.spec(id)?;
        let alone = base.plugin.inspects_dependencies();
        let dependency = |it: &DeclaredDependency| Dependency {
            path: it.path.to_string(),
            build: it.build,
            runtime: it.runtime,
            has_files: true,
            configs: it.config_nodes(),
        };
        spec.dependencies = partial.dependencies.iter().map(dependency).collect();
        // A kind that inspects its dependencies is given none here, which may be the cause of its own errors.
        let is_sure = |error: &Error| !alone || matches!(error.domain, Domain::Load | Domain::Source);
        spec.define(loader.configure_context(), false)
            .err()
            .map(|it| it.error)
            .filter(is_sure)
            .map_or(Ok(()), Err)?;
        if let Some(Scalar { text, at }) = loader[id].link_target.clone() {
            let target = DeclaredDependency {
                path: text,
                build: true,
                runtime: true,
                strict: false,
                configs: Vec::new(),
                at,
            };
            partial.dependencies.push(target);
        } else if base.name == JUNCTION {
            loader.subproject(TOPLEVEL, name, Some(&node.at), JunctionMode::Open)?;
        }
        Ok(())
    }

    /// The folders of the project, and of its elements, at the end of a path of junctions.
    pub fn folders(&mut self, junction: &str) -> Result<(PathBuf, PathBuf)> {
        let owner = self.loader.subproject(TOPLEVEL, junction, None, JunctionMode::Open)?.unwrap_or(TOPLEVEL);
        let project = &self.loader[owner];
        Ok((project.directory.clone(), project.header.element_directory.clone()))
    }

    /// Each dependency that does not load or that leads back to `name`: its path, its place, and why.
    pub fn broken_dependencies(
        &mut self,
        name: &str,
        partial: &PartialLoad,
    ) -> Vec<(String, Provenance, Error)> {
        let mut seen = FxHashSet::default();
        let is_link = partial.base.as_ref().is_some_and(|base| base.name == LINK);
        let check = |it: &DeclaredDependency| {
            Some((it.path.to_string(), it.at.clone(), self.follow(name, is_link, it, &mut seen).err()?))
        };
        partial.dependencies.iter().filter_map(check).collect()
    }

    /// Checks that a dependency loads and does not lead back to `start`. It stops at the first element behind
    /// a junction.
    fn follow(
        &mut self,
        start: &str,
        from_link: bool,
        first: &DeclaredDependency,
        seen: &mut FxHashSet<LoadedId>,
    ) -> Result<()> {
        let (mut pending, mut chain) = (vec![(first.clone(), 1)], vec![Arc::from(start)]);
        while let Some((declared, depth)) = pending.pop() {
            self.loader.python.cancel.check()?;
            let Some(id) = self.find(TOPLEVEL, &declared.path, &declared.at, 0)? else { continue };
            let element = &self.loader[id];
            chain.truncate(depth);
            chain.push(element.full_name.clone());
            if element.kind.as_ref() == JUNCTION && !from_link {
                return Err(Error::invalid(&declared.at, "Cannot depend on junction"));
            }
            if element.full_name.as_ref() == start {
                let message = format!("Circular dependency: {}", chain.join(" -> "));
                return Err(Error::load(LoadReason::CircularDependency, message).pointing_at(&declared.at));
            }
            if element.project == TOPLEVEL && seen.insert(id) {
                pending.extend(declared_in(&element.node)?.into_iter().map(|next| (next, depth + 1)));
            }
        }
        Ok(())
    }

    /// Reads what `path` stands for, after links and overrides.
    fn find(
        &mut self,
        project: ProjectId,
        path: &str,
        referrer: &Provenance,
        steps: usize,
    ) -> Result<Option<LoadedId>> {
        const MAX_STEPS: usize = 100;
        if steps == MAX_STEPS {
            return Err(super::elements::redirect_loop_error().at(referrer));
        }
        let (owner, name) = match path.rsplit_once(':') {
            Some((junction, name)) => (self.enter_junction(project, junction, Some(referrer))?, name),
            None => (project, path),
        };
        let Some(id) = self.loader.read_element(owner, name, Some(referrer), false)? else { return Ok(None) };
        let link = || self.loader[id].link_target.clone().map(|target| (owner, target));
        match self.loader.overrides_of(owner, &self.loader[id].name).pop().or_else(link) {
            Some((project, target)) => self.find(project, target.as_str(), &target.at, steps + 1),
            None => Ok(Some(id)),
        }
    }

    fn enter_junction(
        &mut self,
        project: ProjectId,
        path: &str,
        referrer: Option<&Provenance>,
    ) -> Result<ProjectId> {
        let owner = self.loader.subproject(project, path, referrer, JunctionMode::Open)?.unwrap_or(project);
        self.loader.complete_project(owner).map(|()| owner)
    }
}

/// Whether `name` is a junction. Names behind a junction count too, since their sources are never checked.
fn is_junction(reader: &Reader, project: &super::Project, name: &str) -> bool {
    let document = reader.document(&project.header.element_directory.join(name), name, None);
    name.contains(':') || document.is_ok_and(|it| it.root.str("kind").is_ok_and(|kind| kind == JUNCTION))
}
