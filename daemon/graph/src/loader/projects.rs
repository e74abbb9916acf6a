//! Opening projects, in two passes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Error, Key, LoadReason, Provenance, Reason, Result};
use bstd_files::InputPaths;
use bstd_format::{Mapping, OrderedMap};
use bstd_plugins::{FatalWarnings, Mirror};
use rustc_hash::FxHashMap;

use super::drafts::Bases;
use super::elements::cover_outcome;
use super::includes::{IncludeCache, Includer};
use super::junctions::Junction;
use super::{LoadedId, Loader, ProjectId};
use crate::ShellConfig;
use crate::config::RemoteSpec;
use crate::project::{DEFAULTS, Header, Origins, PROJECT_FILE, Pass, PassInputs, validate_composed};

pub(super) struct Project {
    pub header: Header,
    pub directory: PathBuf,
    pub junction: Option<Junction>,
    conf: Mapping,
    /// Covers `project.conf`, and where and how the project was opened.
    stamp: Fingerprint,
    pub origins: Origins,
    /// `None` only while the project is being opened.
    pub first: Option<Arc<Pass>>,
    /// The second pass has begun; it may not have ended.
    completing: bool,
    pub full: Option<Arc<Full>>,
    /// Those of the second pass and the first, each with a hash of their plugins' code.
    pub mirrors: [Option<(Vec<Mirror>, Key)>; 2],
    /// The files behind the second pass and the first.
    pub input_paths: [Arc<InputPaths>; 2],
    pub junction_refs: Mapping,
    pub includes: IncludeCache,
    pub bases: Bases,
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
pub(super) struct Full {
    pub pass: Arc<Pass>,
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

    /// The second pass if it is wanted and has ended, else the first.
    pub fn pass(&self, first: bool) -> Result<&Arc<Pass>> {
        self.full
            .as_ref()
            .filter(|_| !first)
            .map(|full| &full.pass)
            .or(self.first.as_ref())
            .ok_or_else(|| self.too_early())
    }

    pub fn too_early(&self) -> Error {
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
        let mut header = Header::parse(&conf.root, &directory, &self.reader)?;
        let mut stamp = Fingerprint::default();
        stamp.add(conf.hash).add(directory.as_os_str().as_encoded_bytes());
        if let Some(junction) = &junction {
            stamp.add(junction.fingerprint);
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
            stamp,
            origins: Origins::default(),
            first: None,
            completing: false,
            full: None,
            mirrors: [None, None],
            input_paths: Default::default(),
            junction_refs: Mapping::default(),
            includes: IncludeCache::default(),
            bases: Bases::default(),
            elements: FxHashMap::default(),
            links: OrderedMap::default(),
            subprojects: FxHashMap::default(),
            searches: FxHashMap::default(),
            other_parents: Vec::new(),
        });
        let (conf, stamp) = self.included_conf(id, true)?;
        self[id].origins = Origins::parse(&conf, &self[id].directory, &self.reader)?;
        let pass = self.run_pass(id, &conf, stamp, true)?;
        self[id].junction_refs = self.read_refs(id, "junction.refs", &pass)?;
        self[id].first = Some(Arc::new(pass));
        self.add_mirrors(id, true)?;
        Ok(id)
    }

    /// Runs a project's second pass, and its parents' before it.
    pub(super) fn complete_project(&mut self, id: ProjectId) -> Result<()> {
        if self[id].completing {
            return Ok(());
        }
        if let Some(parent) = self[id].parent() {
            self.complete_project(parent)?;
        }
        if std::mem::replace(&mut self[id].completing, true) {
            return Ok(());
        }
        let (conf, stamp) = self.included_conf(id, false)?;
        let pass = self.run_pass(id, &conf, stamp, false)?;
        validate_composed(&pass.root)?;

        let project = &self[id];
        let mut fatal_warnings = project.header.fatal_warnings.clone();
        if let Some(setting) = pass.root.opt_scalar("fail-on-overlap")? {
            self.reporter().warn(&format!(
                "{}: fail-on-overlap is deprecated: list 'overlaps' under fatal-warnings",
                setting.at
            ));
            if setting.boolean("fail-on-overlap")? {
                fatal_warnings.add(FatalWarnings::OVERLAPS);
            }
        }
        let caches = |key| {
            RemoteSpec::caches(pass.root.list(key)?, Some(&project.directory), &self.settings.environment)
        };
        // A project's own attributes replace the default ones.
        const ATTRIBUTES: &str = "source-provenance-attributes";
        let attributes = if conf.contains(ATTRIBUTES) { &conf } else { &pass.root }.section(ATTRIBUTES)?;
        let full = Full {
            fatal_warnings,
            artifact_caches: caches("artifacts")?,
            source_caches: caches("source-caches")?,
            refs: self.read_refs(id, "project.refs", &pass)?,
            shell: ShellConfig::parse(&pass.root.section("shell")?)?,
            provenance_attributes: attributes.keys().map(str::to_owned).collect(),
            pass: Arc::new(pass),
        };
        self[id].full = Some(Arc::new(full));
        self.add_mirrors(id, false)
    }

    /// This comes last, since a mirror's plugin may be behind a junction, which needs the rest of the pass.
    fn add_mirrors(&mut self, id: ProjectId, first: bool) -> Result<()> {
        let mirrors = self.mirrors(id, first)?;
        self[id].mirrors[usize::from(first)] = Some(mirrors);
        self[id].bases.infos[usize::from(first)] = None;
        Ok(())
    }

    fn included_conf(&mut self, id: ProjectId, first: bool) -> Result<(Mapping, Fingerprint)> {
        let mut conf = self[id].conf.clone();
        let mut includer = Includer::for_configuration(id, first, self[id].stamp.clone());
        self.include(&mut conf, &mut includer)?;
        cover_outcome(&mut includer.stamp, &conf);
        includer.input_paths.add_document(&self[id].conf);
        if let Some(junction) = &self[id].junction {
            includer.input_paths.share(&junction.input_paths);
        }
        self[id].input_paths[usize::from(first)] = includer.input_paths.into();
        Ok((conf, includer.stamp))
    }

    fn run_pass(&self, id: ProjectId, conf: &Mapping, stamp: Fingerprint, first: bool) -> Result<Pass> {
        let project = &self[id];
        let mut root = DEFAULTS.clone();
        self.reader.note_layers(conf, &root);
        root.compose(conf)?;
        let inputs = PassInputs {
            header: &project.header,
            directory: &project.directory,
            toplevel: &self.settings.directory,
            junction_options: project.junction.as_ref().map(|junction| &junction.options),
            first,
            settings: self.settings,
            reader: &self.reader,
        };
        Pass::new(root, stamp, &inputs)
    }

    /// The `projects` section of a refs file, if the project keeps refs in such files.
    fn read_refs(&self, id: ProjectId, name: &str, pass: &Pass) -> Result<Mapping> {
        let project = &self[id];
        if !project.header.separate_refs {
            return Ok(Mapping::default());
        }
        let mut root =
            match self.reader.document(&project.directory.join(name), name, project.junction_path()) {
                Err(error) if error.is(LoadReason::MissingFile) => return Ok(Mapping::default()),
                document => document?.root,
            };
        pass.conditions.apply(&mut root)?;
        root.check_composed()?;
        root.validate_keys(&["projects"])?;
        root.section("projects")
    }

    /// Covers one pass of a project and of each project above it.
    pub(super) fn lineage_fingerprint(&self, id: ProjectId, first: bool) -> Result<Key> {
        let mut fingerprint = Fingerprint::default();
        for id in std::iter::successors(Some(id), |id| self[*id].parent()) {
            let mirror_code =
                self[id].mirrors[usize::from(first)].as_ref().map_or(&[][..], |(_, code)| code.as_bytes());
            fingerprint.add(self[id].pass(first)?.fingerprint).add(mirror_code);
        }
        Ok(fingerprint.finish())
    }
}
