//! Getting from a junction's name to its project.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::{Error, Key, LoadReason, Provenance, Reason, Result};
use bstd_files::InputPaths;
use bstd_format::{Mapping, Node, OrderedMap, Scalar};
use bstd_plugins::elements::JUNCTION;

use super::elements::JunctionMode;
use super::failures::SharedStep;
use super::{LoadedId, Loader, ProjectId};
use crate::graph::keys;
use crate::project::PROJECT_FILE;
use crate::{Definition, Element, Keys, staged_junction};

/// The configuration of the junction through which a subproject was opened.
pub(super) struct Junction {
    pub parent: ProjectId,
    pub name: Arc<str>,
    pub full_name: Arc<str>,
    pub loaded_by: Option<Provenance>,
    /// Covers the junction's configuration.
    pub fingerprint: Key,
    pub input_paths: Arc<InputPaths>,
    pub options: Mapping,
    pub overrides: OrderedMap<String, Scalar>,
    pub renamed_aliases: OrderedMap<String, String>,
    pub identity_aliases: bool,
}

impl Loader<'_> {
    /// The project at the end of a path of junctions. `None` only when `junction_mode` stops the search.
    pub(super) fn subproject(
        &mut self,
        project: ProjectId,
        path: &str,
        referrer: Option<&Provenance>,
        junction_mode: JunctionMode,
    ) -> Result<Option<ProjectId>> {
        let searcher = referrer.filter(|_| junction_mode == JunctionMode::Open);
        if let Some(referrer) = searcher
            && let Some(earlier) = self[project].searches.insert(path.to_owned(), referrer.clone())
        {
            let error = Error::load(
                LoadReason::CircularReference,
                format!("Circular reference while searching for '{path}'"),
            )
            .at(referrer);
            return Err(if earlier == *referrer {
                error
            } else {
                error.detail(format!("The search began at {earlier}"))
            });
        }
        let reached = path.split(':').try_fold(Some(project), |reached, name| {
            let Some(parent) = reached else { return Ok(None) };
            match self[parent].subprojects.get(name) {
                Some(known) => Ok(Some(*known)),
                None => self.with_depth_limit(referrer, |this| {
                    this.enter_junction(parent, name, referrer, junction_mode)
                }),
            }
        });
        if searcher.is_some() {
            self[project].searches.remove(path);
        }
        reached
    }

    /// Resolves one junction name to its project for the first time, following overrides and links.
    fn enter_junction(
        &mut self,
        project: ProjectId,
        name: &str,
        referrer: Option<&Provenance>,
        junction_mode: JunctionMode,
    ) -> Result<Option<ProjectId>> {
        let mut overrides = self.overrides_of(project, name);
        if let Some((overriding, replacement)) = overrides.pop() {
            let Some(other) =
                self.subproject(overriding, replacement.as_str(), Some(&replacement.at), JunctionMode::Open)?
            else {
                return Ok(None);
            };
            let passed_over = overrides.into_iter().map(|(parent, _)| parent);
            self[other]
                .other_parents
                .extend((other != project).then_some(project).into_iter().chain(passed_over));
            self[project].subprojects.insert(name.to_owned(), other);
            return Ok(Some(other));
        }

        self.load_with_dependencies(project, name, referrer, junction_mode)?;
        let Some(id) = self.read_element(project, name, referrer, false)? else { return Ok(None) };
        if let Some(target) = self[id].link_target.clone() {
            let Some((owner, name)) =
                self.locate(project, target.as_str(), Some(&target.at), junction_mode)?
            else {
                return Ok(None);
            };
            return self.subproject(owner, name, Some(&target.at), junction_mode);
        }
        if junction_mode == JunctionMode::AlreadyOpen {
            return Ok(None);
        }
        let opened = self.unless_failed(SharedStep::OpenJunction(id), |this| {
            let subproject = this.open_junction(id, referrer)?;
            this[project].subprojects.insert(name.to_owned(), subproject);
            for project in
                std::iter::successors(Some(subproject), |id| this[*id].parent()).collect::<Vec<_>>()
            {
                this.read_overridden_links(project)?;
            }
            Ok(Some(subproject))
        });
        opened.inspect_err(|_| {
            self[project].subprojects.remove(name);
            let input_paths = self.undefined_input_paths(id).own;
            self.failures.input_paths.extend(&input_paths);
        })
    }

    fn open_junction(&mut self, id: LoadedId, referrer: Option<&Provenance>) -> Result<ProjectId> {
        let name = self[id].name.clone();
        if self[id].kind.as_ref() != JUNCTION {
            let message = format!("{name}: Expected junction but element kind is {}", self[id].kind);
            return Err(Error::load(LoadReason::InvalidData, message).maybe_at(referrer));
        }
        if let Some((_, dependency)) = self[id].dependencies.first() {
            return Err(Error::load(LoadReason::InvalidJunction, "A junction cannot have dependencies")
                .at(&dependency.at));
        }
        let spec = self.spec(id)?;
        let config = spec.settings()?.config;
        let (aliases, overrides) = (config.section("aliases")?, config.section("overrides")?);
        let replacement = |(path, node): (&str, &Node)| Ok((path.to_owned(), node.scalar(path)?.clone()));
        let mut junction = Junction {
            input_paths: Arc::default(),
            parent: self[id].project,
            name: name.clone(),
            full_name: spec.full_name.clone(),
            loaded_by: referrer.cloned(),
            fingerprint: Key::of(&serde_json::json!([spec.full_name, config.to_json()])),
            options: config.section("options")?,
            overrides: overrides.iter().map(replacement).collect::<Result<_>>()?,
            renamed_aliases: aliases
                .keys()
                .map(|alias| Ok((alias.to_owned(), aliases.str(alias)?.to_owned())))
                .collect::<Result<_>>()?,
            identity_aliases: config.choice("map-aliases", [("none", false), ("identity", true)])?,
        };
        // A local one is used in place and never hashed, so an edit inside it touches only what it changes.
        let in_place = spec.is_local();
        let definition = if in_place {
            spec.define(self.configure_context(), false).map(Arc::new)
        } else {
            self.cache.define(spec, self.configure_context())
        };
        let definition = definition.map_err(|failure| self.definition_error(failure))?;
        self.reader.include(&definition.reads);
        junction.input_paths = self.junction_input_paths(id, &definition).into();
        let sources = self.junction_sources(definition, in_place).map_err(|error| match referrer {
            Some(referrer) if error.has_reason(Reason::JunctionNotFetched) => error.pointing_at(referrer),
            _ => error,
        });
        let Some(sources) = sources? else {
            return Err(Error::load(
                LoadReason::SubprojectInconsistent,
                format!("Subproject has no ref for junction: {name}"),
            )
            .maybe_at(referrer)
            .hint(format!("Track it first: bstc source track {}", junction.full_name)));
        };
        let path = config.opt_str("path")?.unwrap_or_default();
        let (directory, known) = (sources.join(path), self.projects.len());
        self.open_project(&directory, Some(junction)).map_err(|error| {
            self.failures.add_file(&directory.join(PROJECT_FILE));
            if let Some(project) = self.projects.get(known) {
                self.failures.input_paths.share(&project.input_paths[usize::from(true)]);
                // Without a first pass it has opened no other project, and nothing refers to it.
                if project.first_pass.is_none() {
                    self.projects.truncate(known);
                }
            }
            if !error.is(LoadReason::MissingProjectConf) {
                return error;
            }
            let message = format!(
                "The sources of junction '{name}' have no project.conf in '{}'",
                if path.is_empty() { "." } else { path }
            );
            Error::load(LoadReason::InvalidJunction, message).maybe_at(referrer)
        })
    }

    /// The folder that holds a junction's sources, or `None` if they have no ref.
    fn junction_sources(&mut self, definition: Arc<Definition>, in_place: bool) -> Result<Option<PathBuf>> {
        if in_place {
            let folder = definition.sources.first().and_then(|source| source.plugin.local_path());
            return Ok(folder.filter(|folder| self.reader.exists(folder)).map(PathBuf::from));
        }
        definition.messages.iter().for_each(|message| self.reporter().sink().message(message.clone()));
        let mut alone = [Element {
            definition,
            project: 0,
            build: [].into(),
            runtime: [].into(),
            strict: [].into(),
            keys: Keys::default(),
        }];
        keys::assign(&mut alone, &self.cache.keys);
        let [Element { definition, keys: Keys { weak: Some(weak), strict: Some(strict) }, .. }] = alone
        else {
            return Ok(None);
        };

        let area = definition.project.directory.join(".bst");
        let folder = area.join("staged-junctions").join(definition.name.as_ref()).join(weak.to_string());
        self.stage_junction(&definition, strict, &folder)?;
        Ok(Some(folder))
    }

    /// Makes sure that `folder` holds the junction's sources, and makes the load depend on all of them.
    fn stage_junction(&self, junction: &Arc<Definition>, key: Key, folder: &Path) -> Result<()> {
        let mut reader = self.reader.fork();
        let found = staged_junction::actual_digest(&reader, folder);
        let matches_record = || found.map_or(Some(false), |it| staged_junction::matches_record(folder, it));
        if matches_record() != Some(true) {
            self.fetcher.check_out(junction, key, folder).inspect_err(|_| self.reader.prevent_reuse())?;
            // If there is still no record, the folder is read-only and was found to be right.
            if matches_record() == Some(false) {
                self.files.invalidate_created(folder);
                reader = self.reader.fork();
                staged_junction::actual_digest(&reader, folder);
            }
        }
        self.reader.include(&reader.into_reads());
        Ok(())
    }
}

/// Gets a junction's sources when loading needs them.
pub trait JunctionFetcher: Sync {
    /// Fetches the sources and makes `folder` hold them and nothing else. Records its digest, with
    /// [`staged_junction::record_digest`].
    fn check_out(&self, junction: &Arc<Definition>, key: Key, folder: &Path) -> Result<()>;
}
