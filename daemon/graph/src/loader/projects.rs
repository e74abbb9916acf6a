//! Opening projects, in two passes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Error, Key, LoadReason, Provenance, Reason, Result};
use bstd_files::InputPaths;
use bstd_format::{Mapping, OrderedMap};
use bstd_plugins::{FatalWarnings, Mirror};
use rustc_hash::FxHashMap;

use super::elements::hash_composed;
use super::failures::SharedStep;
use super::includes::{IncludeCache, IncludeState};
use super::junctions::Junction;
use super::specs::KindBases;
use super::{LoadedId, Loader, ProjectId};
use crate::ShellConfig;
use crate::config::RemoteSpec;
use crate::project::{
    DEFAULTS, PROJECT_FILE, PluginOrigins, ProjectConfig, ProjectConfigInputs, ProjectHeader,
    validate_composed,
};

/// The state of one project during a load.
pub(super) struct Project {
    pub header: ProjectHeader,
    pub directory: PathBuf,
    pub junction: Option<Junction>,
    conf: Mapping,
    /// A hash of `project.conf`, and of where and how the project was opened.
    fingerprint: Fingerprint,
    pub origins: PluginOrigins,
    /// The first pass's configuration. `None` only while the project is being opened.
    pub first_pass: Option<Arc<ProjectConfig>>,
    /// Set when the second pass begins, so that it is not entered again.
    second_pass_started: bool,
    pub second_pass: Option<Arc<SecondPass>>,
    /// The mirrors and a hash of their plugins' code, indexed by whether they are for the first pass.
    pub mirrors: [Option<(Vec<Mirror>, Key)>; 2],
    /// The files that each pass read, indexed by whether it is the first.
    pub input_paths: [Arc<InputPaths>; 2],
    pub junction_refs: Mapping,
    pub includes: IncludeCache,
    pub bases: KindBases,
    pub elements: FxHashMap<Arc<str>, LoadedId>,
    /// The targets of the links loaded so far, here and in subprojects, by path.
    pub links: OrderedMap<String, String>,
    pub subprojects: FxHashMap<String, ProjectId>,
    /// Junction paths being resolved, each with the place that asked.
    pub searches: FxHashMap<String, Provenance>,
    /// Projects that would have opened it, had a junction not been overridden.
    pub other_parents: Vec<ProjectId>,
}

/// What only the second pass gives.
pub(super) struct SecondPass {
    pub config: Arc<ProjectConfig>,
    pub fatal_warnings: FatalWarnings,
    pub refs: Mapping,
    pub shell: ShellConfig,
    pub provenance_attributes: Vec<String>,
    pub artifact_caches: Vec<RemoteSpec>,
    pub source_caches: Vec<RemoteSpec>,
}

impl Project {
    pub fn parent(&self) -> Option<ProjectId> {
        self.junction.as_ref().map(|junction| junction.parent)
    }

    pub fn junction_path(&self) -> Option<&str> {
        self.junction.as_ref().map(|junction| junction.full_name.as_ref())
    }

    /// The second pass's configuration if it is wanted and complete, else the first's.
    pub fn config(&self, first: bool) -> Result<&Arc<ProjectConfig>> {
        self.second_pass
            .as_ref()
            .filter(|_| !first)
            .map(|second_pass| &second_pass.config)
            .or(self.first_pass.as_ref())
            .ok_or_else(|| self.circular_config_error())
    }

    pub fn circular_config_error(&self) -> Error {
        let message = format!(
            "The configuration of project '{}' is needed to load that configuration",
            self.header.name
        );
        Error::load(LoadReason::CircularReference, message)
    }
}

impl Loader<'_> {
    /// Reads a project's own files: enough to load its junctions and links.
    pub(super) fn open_project(&mut self, directory: &Path, junction: Option<Junction>) -> Result<ProjectId> {
        let label = junction.as_ref().map(|junction| junction.full_name.as_ref());
        let conf =
            self.reader.document(&directory.join(PROJECT_FILE), PROJECT_FILE, label).map_err(|error| {
                if error.is(LoadReason::MissingFile) {
                    error.reason(Reason::Load(LoadReason::MissingProjectConf))
                } else {
                    error
                }
            })?;
        let directory =
            self.reader.resolve(directory).map_or_else(|_| directory.to_owned(), |(path, _)| path);
        let mut header = ProjectHeader::parse(&conf.root, &directory, &self.reader)?;
        let mut fingerprint = Fingerprint::default();
        fingerprint.add(conf.hash).add(directory.as_os_str().as_encoded_bytes());
        if let Some(junction) = &junction {
            fingerprint.add(junction.fingerprint);
            if self[junction.parent].header.forbids_subproject_uris {
                header.forbids_subproject_uris = true;
                header.fatal_warnings.add(FatalWarnings::UNALIASED_URL);
            }
        }

        let id = ProjectId(self.projects.len());
        self.projects.push(Project {
            header,
            directory,
            junction,
            conf: conf.root,
            fingerprint,
            origins: PluginOrigins::default(),
            first_pass: None,
            second_pass_started: false,
            second_pass: None,
            mirrors: [None, None],
            input_paths: Default::default(),
            junction_refs: Mapping::default(),
            includes: IncludeCache::default(),
            bases: KindBases::default(),
            elements: FxHashMap::default(),
            links: OrderedMap::default(),
            subprojects: FxHashMap::default(),
            searches: FxHashMap::default(),
            other_parents: Vec::new(),
        });
        let (conf, fingerprint) = self.included_conf(id, true)?;
        self[id].origins = PluginOrigins::parse(&conf, &self[id].directory, &self.reader)?;
        let config = self.run_pass(id, &conf, fingerprint, true)?;
        self[id].junction_refs = self.read_refs(id, "junction.refs", &config)?;
        self[id].first_pass = Some(Arc::new(config));
        self.add_mirrors(id, true)?;
        Ok(id)
    }

    /// Runs a project's second pass, and its parents' before it.
    pub(super) fn complete_project(&mut self, id: ProjectId) -> Result<()> {
        self.unless_failed(SharedStep::SecondPass(id), |this| this.run_second_pass(id)).inspect_err(|_| {
            self.projects[id.0].input_paths.iter().for_each(|paths| self.failures.input_paths.share(paths));
        })
    }

    fn run_second_pass(&mut self, id: ProjectId) -> Result<()> {
        if self[id].second_pass_started {
            return Ok(());
        }
        if let Some(parent) = self[id].parent() {
            self.complete_project(parent)?;
        }
        if std::mem::replace(&mut self[id].second_pass_started, true) {
            return Ok(());
        }
        let (conf, fingerprint) = self.included_conf(id, false)?;
        let config = self.run_pass(id, &conf, fingerprint, false)?;
        validate_composed(&config.root)?;

        let project = &self[id];
        let mut fatal_warnings = project.header.fatal_warnings.clone();
        if let Some(setting) = config.root.opt_scalar("fail-on-overlap")? {
            self.reporter().warn(&format!(
                "{}: fail-on-overlap is deprecated: list 'overlaps' under fatal-warnings",
                setting.at
            ));
            if setting.boolean("fail-on-overlap")? {
                fatal_warnings.add(FatalWarnings::OVERLAPS);
            }
        }
        let caches = |key| {
            RemoteSpec::caches(config.root.list(key)?, Some(&project.directory), &self.settings.environment)
        };
        // A project's own attributes replace the default ones.
        const ATTRIBUTES: &str = "source-provenance-attributes";
        let attributes = if conf.contains(ATTRIBUTES) { &conf } else { &config.root }.section(ATTRIBUTES)?;
        let second_pass = SecondPass {
            fatal_warnings,
            artifact_caches: caches("artifacts")?,
            source_caches: caches("source-caches")?,
            refs: self.read_refs(id, "project.refs", &config)?,
            shell: ShellConfig::parse(&config.root.section("shell")?)?,
            provenance_attributes: attributes.keys().map(str::to_owned).collect(),
            config: Arc::new(config),
        };
        self[id].second_pass = Some(Arc::new(second_pass));
        self.add_mirrors(id, false)
    }

    /// Configures a pass's mirrors. It comes last, since a mirror's plugin may be behind a junction, which
    /// needs the rest of the pass.
    fn add_mirrors(&mut self, id: ProjectId, first: bool) -> Result<()> {
        let mirrors = self.mirrors(id, first)?;
        self[id].mirrors[usize::from(first)] = Some(mirrors);
        self[id].bases.infos[usize::from(first)] = None;
        Ok(())
    }

    fn included_conf(&mut self, id: ProjectId, first: bool) -> Result<(Mapping, Fingerprint)> {
        let mut conf = self[id].conf.clone();
        let mut state = IncludeState::for_configuration(id, first, self[id].fingerprint.clone());
        self.include(&mut conf, &mut state)?;
        hash_composed(&mut state.fingerprint, &conf);
        state.input_paths.add_document(&self[id].conf);
        if let Some(junction) = &self[id].junction {
            state.input_paths.share(&junction.input_paths);
        }
        self[id].input_paths[usize::from(first)] = state.input_paths.into();
        Ok((conf, state.fingerprint))
    }

    fn run_pass(
        &self,
        id: ProjectId,
        conf: &Mapping,
        fingerprint: Fingerprint,
        first: bool,
    ) -> Result<ProjectConfig> {
        let project = &self[id];
        let mut root = DEFAULTS.clone();
        self.reader.record_replaced_lists(conf, &root);
        root.compose(conf)?;
        let inputs = ProjectConfigInputs {
            header: &project.header,
            directory: &project.directory,
            toplevel: &self.settings.directory,
            junction_options: project.junction.as_ref().map(|junction| &junction.options),
            first,
            settings: self.settings,
            reader: &self.reader,
        };
        ProjectConfig::new(root, fingerprint, &inputs)
    }

    /// The `projects` section of a refs file, if the project keeps refs in such files.
    fn read_refs(&self, id: ProjectId, name: &str, config: &ProjectConfig) -> Result<Mapping> {
        let project = &self[id];
        if !project.header.separate_refs {
            return Ok(Mapping::default());
        }
        let mut root =
            match self.reader.document(&project.directory.join(name), name, project.junction_path()) {
                Err(error) if error.is(LoadReason::MissingFile) => return Ok(Mapping::default()),
                document => document?.root,
            };
        config.conditions.apply(&mut root)?;
        root.check_composed()?;
        root.validate_keys(&["projects"])?;
        root.section("projects")
    }

    /// A hash of one pass of a project and of each of its ancestors.
    pub(super) fn fingerprint_with_ancestors(&self, id: ProjectId, first: bool) -> Result<Key> {
        let mut fingerprint = Fingerprint::default();
        for id in std::iter::successors(Some(id), |id| self[*id].parent()) {
            let mirror_code =
                self[id].mirrors[usize::from(first)].as_ref().map_or(&[][..], |(_, code)| code.as_bytes());
            fingerprint.add(self[id].config(first)?.fingerprint).add(mirror_code);
        }
        Ok(fingerprint.finish())
    }
}
