//! Gathering what an element is configured from: its project, its kinds and its refs.

use std::sync::Arc;

use bstd_base::key::{self, Fingerprint};
use bstd_base::{Error, Key, Provenance, Result};
use bstd_format::{Mapping, Node, OrderedMap};
use bstd_plugins::elements::JUNCTION;
use bstd_plugins::sources::WORKSPACE;
use bstd_plugins::{Aliases, Dependency, ParentAliases, ProjectInfo, RefStorage};

use super::elements::is_first_pass;
use super::kinds::{CORE, FoundPlugin};
use super::{LoadedId, Loader, ProjectId, TOPLEVEL};
use crate::definition::{ElementKindBase, ElementSpec, SourceKindBase};

/// The kinds and project information that a project's elements share. Each kind comes with a description of
/// its origin.
#[derive(Default)]
pub(super) struct KindBases {
    /// The project's information and fingerprint, indexed by whether they are for the first pass.
    pub infos: [Option<(Arc<ProjectInfo>, Key)>; 2],
    pub elements: OrderedMap<String, (Arc<ElementKindBase>, String)>,
    pub sources: OrderedMap<String, (Arc<SourceKindBase>, String)>,
}

impl Loader<'_> {
    /// Gathers the inputs for configuring an element. Its dependencies must be in their final order, and
    /// their kinds looked up.
    pub(super) fn spec(&mut self, id: LoadedId) -> Result<ElementSpec> {
        let (project, first) = (self[id].project, self[id].is_first_pass());
        let base = self.kind_base(id)?;
        let (info, project_fingerprint) = self.project_info(project, first)?;
        let mut fingerprint = Fingerprint::default();
        fingerprint
            .add(self[id].file_state.hash)
            .add(self[id].file_state.includes)
            .add(project_fingerprint)
            .add(base.fingerprint);

        let workspace = self
            .workspaces
            .0
            .get(self[id].full_name.as_ref())
            .map(|open| self.settings.directory.join(&open.path));
        fingerprint.add(workspace.as_ref().map_or(&[][..], |path| path.as_os_str().as_encoded_bytes()));
        let node = self[id].node.clone();
        let mut sources = Vec::new();
        for (position, source) in node.list("sources")?.iter().enumerate().filter(|_| workspace.is_none()) {
            let base = self.source_base(project, source.mapping("sources")?, first)?;
            let reference = self.reference(id, position)?;
            fingerprint.add(base.fingerprint).add(match &reference {
                RefStorage::Inline => String::new(),
                RefStorage::Stored(entry) => key::text(&entry.as_ref().map(Mapping::to_json).into()),
            });
            sources.push((base, reference));
        }

        let mut dependencies = Vec::with_capacity(self[id].dependencies.len());
        for (dependency, declared) in &self[id].dependencies {
            let kinds = &self[self[*dependency].project].bases.elements;
            let has_files = kinds
                .get(self[*dependency].kind.as_ref())
                .is_none_or(|(base, _)| base.plugin.traits().has_files);
            let (build, runtime, configs) = (declared.build, declared.runtime, declared.config_nodes());
            fingerprint
                .add(declared.path.as_bytes())
                .add([build, runtime, has_files, configs.is_empty()].map(u8::from));
            dependencies.push(Dependency {
                path: declared.path.to_string(),
                build,
                runtime,
                has_files,
                configs,
            });
        }
        let configs = self[id].dependencies.iter().flat_map(|(_, declared)| &declared.configs);
        let config_expansions = configs.map(|(_, filenames)| *filenames).collect();
        let (name, full_name) = (self[id].name.clone(), self[id].full_name.clone());
        Ok(ElementSpec {
            name,
            full_name,
            project: info,
            node,
            base,
            sources,
            workspace,
            dependencies,
            config_expansions,
            fingerprint: fingerprint.finish(),
        })
    }

    pub(super) fn project_info(&mut self, id: ProjectId, first: bool) -> Result<(Arc<ProjectInfo>, Key)> {
        if let Some(known) = &self[id].bases.infos[usize::from(first)] {
            return Ok(known.clone());
        }
        let project = &self[id];
        let second_pass = project.second_pass.as_ref().filter(|_| !first);
        let info = ProjectInfo {
            name: project.header.name.clone(),
            directory: project.directory.clone(),
            aliases: self.aliases(id, first)?,
            fatal_warnings: second_pass
                .map_or(&project.header.fatal_warnings, |second_pass| &second_pass.fatal_warnings)
                .clone(),
            provenance_attributes: second_pass
                .map(|second_pass| second_pass.provenance_attributes.clone())
                .unwrap_or_default(),
            source_directory: self.settings.config.source_directory.clone(),
        };
        let known = (Arc::new(info), self.fingerprint_with_ancestors(id, first)?);
        Ok(self[id].bases.infos[usize::from(first)].insert(known).clone())
    }

    fn aliases(&self, id: ProjectId, first: bool) -> Result<Aliases> {
        let mut aliases = self[id].config(first)?.aliases.clone();
        aliases
            .mirrors
            .extend(self[id].mirrors[usize::from(first)].iter().flat_map(|(mirrors, _)| mirrors.clone()));
        if let Some(junction) = &self[id].junction {
            aliases.parent = Some(Arc::new(ParentAliases {
                aliases: self.aliases(junction.parent, first)?,
                renamed: junction.renamed_aliases.clone(),
                identity: junction.identity_aliases,
                exhaustive: self[junction.parent].header.forbids_subproject_uris,
            }));
        }
        Ok(aliases)
    }

    pub(super) fn kind_base(&mut self, id: LoadedId) -> Result<Arc<ElementKindBase>> {
        self.base_of_kind(self[id].project, &self[id].kind.clone(), &self[id].node.at.clone())
    }

    pub(super) fn base_of_kind(
        &mut self,
        project: ProjectId,
        kind: &str,
        at: &Provenance,
    ) -> Result<Arc<ElementKindBase>> {
        let first_pass = is_first_pass(kind);
        if let Some((known, _)) = self[project].bases.elements.get(kind) {
            return Ok(known.clone());
        }
        let FoundPlugin { plugin, fingerprint, origin, input_paths } =
            self.element_kind(project, kind, at)?;

        let config = self[project].config(first_pass)?;
        let inherited = if first_pass { Mapping::default() } else { config.root.clone() };
        // The project's split rules go under the kind's, and its overrides for the kind over both.
        let mut defaults = plugin.defaults().clone();
        let mut rules = inherited.section("split-rules")?;
        rules.compose(&split_rules(&defaults)?)?;
        defaults
            .insert("public", Mapping::from_iter([("bst", Mapping::from_iter([("split-rules", rules)]))]));
        let overrides = config.element_overrides.section(kind)?;
        self.reader.record_replaced_lists(&overrides, &defaults);
        defaults.compose(&overrides)?;

        let mut sections = Mapping::from_iter([
            ("config", defaults.section("config")?),
            ("split-rules", split_rules(&defaults)?),
        ]);
        for (key, mut section) in [
            ("variables", config.variables.clone()),
            ("environment", inherited.section("environment")?),
            ("sandbox", inherited.section("sandbox")?),
        ] {
            section.compose(&defaults.section(key)?)?;
            sections.insert(key, section);
        }
        let uncached_environment =
            [inherited.strings("environment-nocache")?, defaults.strings("environment-nocache")?].concat();
        let base = Arc::new(ElementKindBase {
            name: kind.to_string(),
            plugin,
            fingerprint,
            first_pass,
            sections,
            uncached_environment,

            input_paths: input_paths.into(),
        });
        self[project].bases.elements.insert(kind.to_string(), (base.clone(), origin));
        Ok(base)
    }

    /// Looks up the kind of a source. As in BuildStream, a kind that a junction uses first keeps the first
    /// pass's overrides for all its sources.
    pub(super) fn source_base(
        &mut self,
        project: ProjectId,
        source: &Mapping,
        first: bool,
    ) -> Result<Arc<SourceKindBase>> {
        let kind = source.scalar("kind")?;
        if let Some((known, _)) = self[project].bases.sources.get(kind.as_str()) {
            return Ok(known.clone());
        }
        if kind.as_str() == WORKSPACE {
            return Err(Error::invalid(&kind.at, "The workspace kind cannot be named in an element"));
        }
        let name = kind.text.to_string();
        let FoundPlugin { plugin, fingerprint: identity, origin, input_paths } =
            self.source_kind(project, &name, &source.at)?;

        let config = self[project].config(first)?;
        let base = Arc::new(SourceKindBase {
            plugin,
            core: origin == CORE,
            input_paths: input_paths.into(),
            fingerprint: Fingerprint::default().add(identity).add(config.fingerprint).finish(),
            defaults: config.source_overrides.section(&name)?.section("config")?,
            name: name.clone(),
        });
        self[project].bases.sources.insert(name, (base.clone(), origin));
        Ok(base)
    }

    /// Finds where a source's ref is kept. The top-level project's refs file may hold refs for other
    /// projects, which then win.
    fn reference(&self, id: LoadedId, position: usize) -> Result<RefStorage> {
        let element = &self[id];
        let entry_in = |holder: ProjectId| -> Result<Option<Mapping>> {
            let holder = &self[holder];
            let refs = if element.kind.as_ref() == JUNCTION {
                Some(&holder.junction_refs)
            } else {
                holder.second_pass.as_ref().map(|second_pass| &second_pass.refs)
            };
            let Some(Node::Mapping(elements)) =
                refs.and_then(|refs| refs.get(&self[element.project].header.name))
            else {
                return Ok(None);
            };
            elements
                .list(&element.name)?
                .get(position)
                .map(|entry| entry.mapping(&element.name).cloned())
                .transpose()
        };
        Ok(match entry_in(TOPLEVEL)? {
            Some(entry) => RefStorage::Stored(Some(entry)),
            None if self[element.project].header.separate_refs => {
                RefStorage::Stored(entry_in(element.project)?)
            }
            None => RefStorage::Inline,
        })
    }
}

fn split_rules(defaults: &Mapping) -> Result<Mapping> {
    defaults.section("public")?.section("bst")?.section("split-rules")
}
