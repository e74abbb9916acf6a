//! Bringing a graph up to date without a new walk, after changes that leave its shape alone: edits to
//! local sources, and to elements apart from their kinds, dependencies and includes.

use bstd_base::{Message, Provenance, Result};
use bstd_files::ReadSet;
use bstd_format::Mapping;

use super::dependencies::{DeclaredDependency, declared_in};
use super::elements::LoadedElement;
use super::projects::Project;
use super::{LoadedId, Loader};
use crate::workspaces::Workspaces;
use crate::{Element, Graph, Scope};

/// The loader's state at the end of a load, kept so that [`Loader::reload`] can resume from it.
pub(crate) struct ReloadState {
    pub(super) projects: Vec<Project>,
    pub(super) loaded: Vec<LoadedElement>,
    pub(super) workspaces: Workspaces,
    /// The loaded element behind each element of the graph.
    pub(super) order: Vec<LoadedId>,
    /// All that the load read, apart from the elements' own files and definitions.
    pub(super) reads: ReadSet,
    pub(super) messages: Vec<Message>,
}

impl Loader<'_> {
    /// Updates `graph` for edited files. Returns `None` if a full load is needed, which is also how errors
    /// get reported.
    pub fn reload(mut self, graph: &Graph, reload_state: ReloadState) -> Option<(Graph, ReloadState)> {
        let ReloadState { projects, loaded, workspaces, order, reads, messages } = reload_state;
        let environment = &self.settings.environment;
        if !reads.is_fresh(environment) || !graph.broken.is_empty() {
            return None;
        }
        self.reader.include(&reads);
        (self.projects, self.loaded, self.workspaces) = (projects, loaded, workspaces);
        let edited: Vec<_> =
            self.loaded.iter().map(|it| !it.file_state.reads.is_fresh(environment)).collect();
        for id in (0..edited.len()).filter(|id| edited[*id]) {
            self.reread(LoadedId(id), &messages).ok()?.then_some(())?;
        }
        messages.into_iter().for_each(|message| self.reporter().sink().message(message));
        let elements = self.redefine(graph, &order, &edited).ok()?;
        self.finish(order, elements, graph.targets.clone(), graph.excepted.clone()).ok()
    }

    /// Reads an edited file again. Returns whether the graph keeps its shape.
    fn reread(&mut self, id: LoadedId, messages: &[Message]) -> Result<bool> {
        let (project, name) = (self[id].project, self[id].name.clone());
        let Some((file, _)) = self.read_file(project, &name, None, false)? else { return Ok(false) };
        let old = &self[id];
        let path = |at: &Provenance| at.file().map(|file| file.path.clone());
        let junctions =
            self.projects.iter().filter_map(|project| project.junction.as_ref()?.loaded_by.as_ref());
        // A message or a junction holds a position in this file, which may have moved.
        let is_referenced = junctions.map(path).any(|cited| cited == path(&old.node.at))
            || messages
                .iter()
                .flat_map(|it| it.detail.iter().chain([&it.text]))
                .any(|it| it.contains(&*name));
        let [before, after] = [declared_in(&old.node)?, declared_in(&file.node)?];
        let same_structure = !is_referenced
            && path(&old.node.at) == path(&file.node.at)
            && old.file_state.includes == file.file_state.includes
            && kinds(&old.node)? == kinds(&file.node)?
            && before.len() == after.len()
            && before
                .iter()
                .zip(&after)
                .all(|(before, after)| dependency_signature(before) == dependency_signature(after));
        let same_structure = same_structure && update_configs(&mut self[id].dependencies, &after);
        (self[id].node, self[id].file_state) = (file.node, file.file_state);
        self.check_provenance(id).map(|()| same_structure)
    }

    fn redefine(&mut self, graph: &Graph, order: &[LoadedId], edited: &[bool]) -> Result<Vec<Element>> {
        // Whether an element or anything below it has changed.
        let mut affected = Vec::with_capacity(order.len());
        let (mut positions, mut specs) = (Vec::new(), Vec::new());
        for (old, &id) in graph.elements.iter().zip(order) {
            let changed = edited[id.0] || !old.definition.reads.is_fresh(&self.settings.environment);
            let changed_below = old.direct(Scope::All).any(|it| affected[it.index()]);
            if changed || (changed_below && self.kind_base(id)?.plugin.inspects_dependencies()) {
                positions.push(affected.len());
                specs.push(self.spec(id)?);
            }
            affected.push(changed || changed_below);
        }
        let mut elements = graph.elements.clone();
        for (position, state) in positions.into_iter().zip(self.define_independent(specs)?) {
            let Element { build, runtime, .. } = &elements[position];
            elements[position].definition =
                self.finish_definition(state.map_err(|it| it.error)?, &elements[..position], build, runtime)?;
        }
        Ok(elements)
    }
}

/// The kind of the element, and then those of its sources.
fn kinds(element: &Mapping) -> Result<Vec<&str>> {
    let sources = element.list("sources")?.iter().map(|source| source.mapping("sources"));
    [Ok(element)].into_iter().chain(sources).map(|node| node?.str("kind")).collect()
}

fn dependency_signature(it: &DeclaredDependency) -> (&str, [bool; 3], usize) {
    (&it.path, [it.build, it.runtime, it.strict], it.configs.len())
}

/// Copies in the dependencies' new `config`s. Returns false if an element is named in two ways, so that its
/// configurations were merged.
fn update_configs(
    dependencies: &mut [(LoadedId, DeclaredDependency)],
    declared: &[DeclaredDependency],
) -> bool {
    dependencies.iter_mut().filter(|(_, old)| !old.configs.is_empty()).all(|(_, old)| {
        let new = declared.iter().find(|new| new.path == old.path && new.configs.len() == old.configs.len());
        new.inspect(|new| old.configs.clone_from(&new.configs)).is_some()
    })
}
