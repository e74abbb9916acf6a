//! Gathers the [`InputPaths`] of an element or a junction.

use bstd_files::InputPaths;
use bstd_format::Mapping;
use bstd_plugins::RefStorage;
use bstd_plugins::elements::JUNCTION;

use super::{LoadedId, Loader, TOPLEVEL};
use crate::Definition;
use crate::graph::ElementInputPaths;

impl Loader<'_> {
    pub(super) fn element_input_paths(&self, id: LoadedId, definition: &Definition) -> ElementInputPaths {
        let mut input_paths = self.undefined_input_paths(id);
        self.add_sources(id, definition, &mut input_paths.own);
        input_paths
    }

    /// The input paths of an element's file, its project and its kind.
    pub(super) fn undefined_input_paths(&self, id: LoadedId) -> ElementInputPaths {
        let (element, project) = (&self[id], &self[self[id].project]);
        let mut input_paths = element.input_paths.clone();
        input_paths.own.share(&project.input_paths[usize::from(element.is_first_pass())]);
        if let Some((base, _)) = project.bases.elements.get(element.kind.as_ref()) {
            input_paths.own.share(&base.input_paths);
        }
        input_paths
    }

    /// What decides the files and options of the project behind a junction.
    pub(super) fn junction_input_paths(&self, id: LoadedId, definition: &Definition) -> InputPaths {
        let parent = &self[self[id].project];
        let mut input_paths = self[id].input_paths.own.clone();
        if uses_configuration(&self[id].node) {
            input_paths.share(&parent.input_paths[usize::from(true)]);
        } else if let Some(outer) = &parent.junction {
            input_paths.share(&outer.input_paths);
        }
        self.add_sources(id, definition, &mut input_paths);
        input_paths
    }

    fn add_sources(&self, id: LoadedId, definition: &Definition, input_paths: &mut InputPaths) {
        let project = &self[self[id].project];
        input_paths.share(&definition.input_paths);
        let refs = if definition.kind() == JUNCTION { "junction.refs" } else { "project.refs" };
        for source in &definition.sources {
            if let Some((base, _)) = project.bases.sources.get(&source.kind) {
                input_paths.share(&base.input_paths);
            }
            match &source.reference {
                _ if source.plugin.local_path().is_some() => {}
                RefStorage::Inline => {}
                RefStorage::Stored(Some(entry)) => input_paths.add_document(entry),
                RefStorage::Stored(None) => [project, &self[TOPLEVEL]]
                    .into_iter()
                    .for_each(|holder| input_paths.add_contents(&holder.directory.join(refs))),
            }
        }
    }
}

/// Whether a file's meaning can depend on its project's options or variables.
pub(super) fn uses_configuration(root: &Mapping) -> bool {
    root.at.file().is_some_and(|file| file.text.contains("(?)") || file.text.contains("%{"))
}
