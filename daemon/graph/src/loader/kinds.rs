//! Finding the plugin behind a kind: the project's own, a junction's, or a core one.

use std::sync::Arc;

use bstd_base::key::Fingerprint;
use bstd_base::{Domain, Error, Key, Level, LoadReason, Provenance, Reason, Result};
use bstd_files::InputPaths;
use bstd_format::{Mapping, OrderedMap};
use bstd_plugins::python::{Plugin, PluginLocation, PluginType};
use bstd_plugins::{ElementKind, Mirror, SourceKind, elements, sources};

use super::elements::JunctionMode;
use super::failures::SharedStep;
use super::{Loader, ProjectId};
use crate::project::{DeclaredLocation, PluginOrigin};

pub(super) const CORE: &str = "core plugin";
const DEFAULT_MIRROR: &str = "default";

/// The error reasons that mean a plugin was not found, as opposed to found and invalid.
const NOT_LOCATED: [Reason; 6] = [
    Reason::PackageNotFound,
    Reason::PackageVersionConflict,
    Reason::PackageMalformedRequirement,
    Reason::PluginNotFound,
    Reason::JunctionPluginNotFound,
    Reason::JunctionPluginLoadError,
];

pub(super) struct FoundPlugin<T> {
    pub plugin: T,
    /// A hash of its code and its defaults.
    pub fingerprint: Key,
    /// Where it comes from, as shown to the user.
    pub origin: String,
    pub input_paths: InputPaths,
}

impl Loader<'_> {
    pub(super) fn element_kind(
        &mut self,
        project: ProjectId,
        kind: &str,
        at: &Provenance,
    ) -> Result<FoundPlugin<Arc<dyn ElementKind>>> {
        let Some(FoundPlugin { plugin, fingerprint, origin, mut input_paths }) =
            self.declared(project, PluginType::Element, kind, at)?
        else {
            return self.core(
                project,
                PluginType::Element,
                kind,
                at,
                elements::core_kind(kind),
                elements::core_names(),
            );
        };
        let (defaults, hash) =
            match self.reader.document(&plugin.defaults_file(), &format!("{kind}.yaml"), None) {
                Err(error) if error.is(LoadReason::MissingFile) => (Mapping::default(), fingerprint),
                document => document.map(|document| (document.root, document.hash))?,
            };
        input_paths.add_contents(&plugin.defaults_file());
        input_paths.add_document(&defaults);
        Ok(FoundPlugin {
            input_paths,
            plugin: plugin.element_kind(defaults),
            fingerprint: Fingerprint::default().add(fingerprint).add(hash).finish(),
            origin,
        })
    }

    pub(super) fn source_kind(
        &mut self,
        project: ProjectId,
        kind: &str,
        at: &Provenance,
    ) -> Result<FoundPlugin<Arc<dyn SourceKind>>> {
        match self.declared(project, PluginType::Source, kind, at)? {
            Some(FoundPlugin { plugin, fingerprint, origin, input_paths }) => {
                Ok(FoundPlugin { plugin: plugin.source_kind(), fingerprint, origin, input_paths })
            }
            None => self.core(
                project,
                PluginType::Source,
                kind,
                at,
                sources::core_kind(kind),
                sources::core_names(),
            ),
        }
    }

    /// Configures a pass's mirrors, the preferred one first. Also returns a hash of their plugins' code.
    pub(super) fn mirrors(&mut self, project: ProjectId, first: bool) -> Result<(Vec<Mirror>, Key)> {
        let config = self[project].config(first)?.clone();
        let (mut mirrors, mut code) = (OrderedMap::default(), Fingerprint::default());
        for node in &config.mirror_nodes {
            let kind = node.opt_str("kind")?.unwrap_or(DEFAULT_MIRROR);
            let mirror = match self.declared(project, PluginType::SourceMirror, kind, &node.at)? {
                Some(FoundPlugin { plugin, fingerprint, .. }) => {
                    code.add(fingerprint);
                    let (info, _) = self.project_info(project, first)?;
                    plugin.mirror(node, &info, self.python, &self.reader, &self.reporter())?
                }
                None => {
                    let core = (kind == DEFAULT_MIRROR).then_some(());
                    self.core(project, PluginType::SourceMirror, kind, &node.at, core, std::iter::empty())?;
                    plain_mirror(node)?
                }
            };
            mirrors.insert(mirror.name.clone(), mirror);
        }
        if let Some(preferred) = config.preferred_mirror.as_ref().and_then(|name| mirrors.get_index_of(name))
        {
            mirrors.move_index(preferred, 0);
        }
        Ok((mirrors.into_values().collect(), code.finish()))
    }

    fn core<T>(
        &self,
        project: ProjectId,
        plugin_type: PluginType,
        kind: &str,
        at: &Provenance,
        found: Option<T>,
        names: impl Iterator<Item = &'static str>,
    ) -> Result<FoundPlugin<T>> {
        let plugin = found.ok_or_else(|| {
            Error::new(Domain::Plugin, format!("No {plugin_type} plugin registered for kind '{kind}'"))
                .reason(Reason::PluginNotFound)
                .at(at)
                .hint("List it under 'plugins' in project.conf.")
                .suggest(kind, self[project].origins.kinds(plugin_type).chain(names.map(|name| name as &str)))
        })?;
        Ok(FoundPlugin {
            plugin,
            fingerprint: Key::of_bytes(kind.as_bytes()),
            origin: CORE.to_owned(),
            input_paths: InputPaths::default(),
        })
    }

    /// The plugin that the project declares for a kind, if it does.
    fn declared(
        &mut self,
        project: ProjectId,
        plugin_type: PluginType,
        kind: &str,
        used_at: &Provenance,
    ) -> Result<Option<FoundPlugin<Arc<Plugin>>>> {
        let Some(origin) = self[project].origins.get(plugin_type, kind).cloned() else { return Ok(None) };
        let mut input_paths = InputPaths::default();
        let step = SharedStep::LoadPlugin(project, plugin_type, kind.to_owned());
        let (plugin, shown) = self.unless_failed(step, |this| {
            this.load_plugin(project, &origin, plugin_type, kind, &mut input_paths).map_err(|error| {
                this.failures.input_paths.extend(&input_paths);
                error.pointing_at(&origin.at)
            })
        })?;
        if let Some(message) = plugin.deprecation().filter(|_| !origin.allows_deprecated) {
            self.reporter().say(
                Level::Warning,
                &format!("{used_at}: Using deprecated plugin '{kind}'"),
                Some(message),
            );
        }
        Ok(Some(FoundPlugin { fingerprint: plugin.identity, plugin, origin: shown, input_paths }))
    }

    fn load_plugin(
        &mut self,
        project: ProjectId,
        origin: &PluginOrigin,
        plugin_type: PluginType,
        kind: &str,
        input_paths: &mut InputPaths,
    ) -> Result<(Arc<Plugin>, String)> {
        let mut load = |location| {
            self.cached_plugin(plugin_type, kind, location, input_paths).map_err(|error| error.at(&origin.at))
        };
        let junction = match &origin.location {
            DeclaredLocation::Local { folder, written } => {
                let plugin = load(PluginLocation::Folder(folder.clone()))
                    .inspect_err(|_| self.failures.add_file(&folder.join(format!("{kind}.py"))))?;
                return Ok((plugin, format!("project directory: {written}")));
            }
            DeclaredLocation::Pip { requirement } => {
                return load(PluginLocation::Package(requirement.clone()))
                    .map(|plugin| (plugin.clone(), plugin.package().unwrap_or_default().to_owned()));
            }
            DeclaredLocation::Junction(junction) => junction.as_str(),
        };
        let other =
            self.subproject(project, junction, Some(&origin.at), JunctionMode::Open)?.unwrap_or(project);
        self[other].junction.iter().for_each(|junction| input_paths.share(&junction.input_paths));
        let whose = format!("project '{}' of junction '{junction}'", self[other].header.name);
        let Some(inner) = self[other].origins.get(plugin_type, kind).cloned() else {
            input_paths.share(&self[other].input_paths[usize::from(true)]);
            let message = format!("The {whose} declares no {plugin_type} plugin '{kind}'");
            let error =
                Error::new(Domain::Plugin, message).reason(Reason::JunctionPluginNotFound).at(&origin.at);
            return Err(error.suggest(kind, self[other].origins.kinds(plugin_type)));
        };
        let (plugin, shown) = self
            .with_depth_limit(Some(&origin.at), |this| {
                this.load_plugin(other, &inner, plugin_type, kind, input_paths)
            })
            .map_err(|error| {
                if !NOT_LOCATED.into_iter().any(|reason| error.has_reason(reason)) {
                    return error;
                }
                error
                    .reason(Reason::JunctionPluginLoadError)
                    .context(format!("In the {whose}"))
                    .at(&origin.at)
            })?;
        Ok((
            plugin,
            format!("junction: {} ({shown})", self[other].junction_path().unwrap_or("toplevel project")),
        ))
    }
}

fn plain_mirror(node: &Mapping) -> Result<Mirror> {
    node.validate_keys(&["name", "kind", "aliases"])?;
    let aliases = node.require("aliases")?.mapping("aliases")?;
    let prefixes =
        aliases.keys().map(|alias| Ok((alias.to_owned(), aliases.strings(alias)?))).collect::<Result<_>>()?;
    Ok(Mirror { name: node.str("name")?.to_owned(), prefixes, plugin: None })
}
