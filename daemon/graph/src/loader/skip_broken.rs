//! A load that leaves out the elements with errors, and those that depend on them.
//!
//! It is one walk however many are broken. All that a failed step read is in the graph's read set, so the
//! graph is reused like any other.

use std::sync::Arc;

use bstd_base::Result;
use bstd_files::{InputPaths, real_path};
use rustc_hash::FxHashMap;

use super::assemble::DefinitionState;
use super::elements::JunctionMode;
use super::failures::Failure;
use super::{LoadedId, Loader, ProjectId, ReloadState, TOPLEVEL};
use crate::{BrokenElement, Element, ElementId, Graph};

/// The elements that load, in the graph's order.
struct SoundElements {
    order: Vec<LoadedId>,
    elements: Vec<Element>,
    /// The position in `elements` of each loaded element that is there.
    positions: Vec<u32>,
}

impl Loader<'_> {
    /// Loads `names`. They need not be buildable together, so projects are not checked for conflicts.
    pub(super) fn load_skipping_broken(mut self, names: &[String]) -> Result<(Graph, ReloadState)> {
        self.complete_project(TOPLEVEL)?;
        self.failures.skip_broken = true;
        let (mut roots, mut broken) = (Vec::new(), Vec::new());
        for name in names {
            let outcome = self.load_path(TOPLEVEL, name, None, JunctionMode::Open);
            let mut links = InputPaths::default();
            std::mem::take(&mut self.followed_links)
                .iter()
                .for_each(|id| links.extend(&self[*id].input_paths.own));
            match outcome {
                Ok(found) => roots.extend(found.map(|id| (id, name, links))),
                Err(error) => {
                    self.python.cancel.check()?;
                    let mut failure = self.failures.take(error);
                    failure.input_paths.extend(&links);
                    broken.push(broken_element(name.as_str().into(), failure));
                }
            }
        }

        let ids: Vec<_> = roots.iter().map(|(id, ..)| *id).collect();
        let (order, cycles) = self.dependencies_first(&ids);
        let mut edges = Vec::new();
        for cycle in cycles {
            self[cycle.from].dependencies.retain(|(id, _)| *id != cycle.to);
            edges.push((cycle.from, cycle.to));
            self.or_broken::<()>(cycle.from, Err(cycle.error))?;
        }
        let sound = self.define_sound(&order)?;
        // An error in a project that no element needs breaks nothing.
        let mut next = 0;
        while next < self.projects.len() {
            drop(self.complete_project(ProjectId(next)));
            next += 1;
        }
        self.python.cancel.check()?;

        let mut broken_at = FxHashMap::default();
        for &id in &order {
            let Some(mut failure) = self.failures.elements.remove(&id) else { continue };
            failure.input_paths.extend(&self.known_input_paths(id));
            edges.extend(self[id].dependencies.iter().map(|(dependency, _)| (id, *dependency)));
            broken_at.insert(id, broken.len());
            broken.push(broken_element(self[id].full_name.clone(), failure));
        }
        for (from, to) in edges {
            match broken_at.get(&to) {
                Some(&to) => broken[to].dependents.push(broken_at[&from]),
                None => broken[broken_at[&from]].dependencies.push(ElementId(sound.positions[to.0])),
            }
        }
        let mut targets = Vec::new();
        for (id, name, input_paths) in roots {
            match broken_at.get(&id) {
                None => targets.push(ElementId(sound.positions[id.0])),
                Some(_) if *self[id].full_name == **name => {}
                Some(&linked) => {
                    let (link, error) = (broken.len(), broken[linked].error.clone());
                    broken[linked].dependents.push(link);
                    broken.push(broken_element(name.as_str().into(), Failure { error, input_paths }));
                }
            }
        }
        let (graph, reload_state) = self.finish(sound.order, sound.elements, targets, Vec::new())?;
        Ok((Graph { broken, ..graph }, reload_state))
    }

    /// Configures the elements in `order`, and marks as broken those that fail or depend on a broken one.
    fn define_sound(&mut self, order: &[LoadedId]) -> Result<SoundElements> {
        let positions = self.sort_dependencies(order);
        for &id in order.iter().rev() {
            let outcome = self.kind_base(id);
            self.or_broken(id, outcome)?;
        }
        let (mut specified, mut specs) = (Vec::new(), Vec::new());
        for &id in order.iter().rev() {
            let outcome = self.check_provenance(id).and_then(|()| self.spec(id));
            if let Some(spec) = self.or_broken(id, outcome)? {
                specified.push(id);
                specs.push(spec);
            }
        }
        let states = self.define_independent(specs)?;

        let mut sound = SoundElements { order: Vec::new(), elements: Vec::new(), positions };
        for (id, state) in specified.into_iter().zip(states).rev() {
            let state = state.map_err(|failure| self.definition_error(failure));
            let Some(state) = self.or_broken(id, state)? else { continue };
            let mut involved = [id].into_iter().chain(self[id].dependencies.iter().map(|(id, _)| *id));
            if let Some(error) = involved.find_map(|id| Some(self.failures.elements.get(&id)?.error.clone()))
            {
                let failure = Failure { error, input_paths: InputPaths::default() };
                let defined = match state {
                    DefinitionState::Defined(definition) => {
                        self.reader.include(&definition.reads);
                        self.element_input_paths(id, &definition).own
                    }
                    DefinitionState::Waiting(_) => InputPaths::default(),
                };
                self.failures.elements.entry(id).or_insert(failure).input_paths.extend(&defined);
                continue;
            }
            let element = self.element(id, state, &sound.elements, &sound.positions);
            if let Some(element) = self.or_broken(id, element)? {
                sound.positions[id.0] = sound.elements.len() as u32;
                sound.order.push(id);
                sound.elements.push(element);
            }
        }
        Ok(sound)
    }

    /// The input paths of an element that are known without its definition.
    fn known_input_paths(&self, id: LoadedId) -> InputPaths {
        let paths = self.undefined_input_paths(id);
        let (mut input_paths, project) = (paths.own, &self[self[id].project]);
        input_paths.extend(&paths.runtime_links);
        // Configuring stops at the first source that fails. The kinds that read local files call them `path`.
        for source in self[id].node.list("sources").unwrap_or_default() {
            let Ok(source) = source.mapping("sources") else { continue };
            if let Some((base, _)) = source.str("kind").ok().and_then(|kind| project.bases.sources.get(kind))
            {
                input_paths.share(&base.input_paths);
            }
            if let Ok(path) = source.str("path") {
                input_paths.add_contents(&real_path(&project.directory.join(path)));
            }
        }
        input_paths
    }
}

fn broken_element(full_name: Arc<str>, Failure { error, input_paths }: Failure) -> BrokenElement {
    BrokenElement { full_name, error, input_paths, dependencies: Vec::new(), dependents: Vec::new() }
}
