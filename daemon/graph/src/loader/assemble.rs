//! Turning loaded files into a graph: order, definitions and keys.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use bstd_base::{Error, Level, LoadReason, Reason, Result, parallel};
use parking_lot::Mutex;

use super::dependencies::DeclaredDependency;
use super::projects::Project;
use super::{LoadedId, Loader, ProjectId, ReloadState};
use crate::definition::{ConfigureContext, DefinitionFailure, ElementSpec};
use crate::graph::{ElementSlice, keys};
use crate::order::{SortKey, TransitiveDependencies};
use crate::{Definition, Element, ElementId, Graph, Keys, ProjectSummary};

/// The most threads that configure elements. It is low because each may start a Python worker.
const MAX_THREADS: usize = 4;
/// The stack size of those threads. It is large because hashing recurses through folders.
const STACK_BYTES: usize = 32 << 20;

pub(super) enum DefinitionState {
    Defined(Arc<Definition>),
    /// Its kind inspects its dependencies, so it waits until they are defined.
    Waiting(Box<ElementSpec>),
}

/// The dependency that closes a cycle.
pub(super) struct Cycle {
    pub from: LoadedId,
    pub to: LoadedId,
    pub error: Error,
}

impl Loader<'_> {
    pub(super) fn assemble(
        mut self,
        targets: &[LoadedId],
        excepted: &[LoadedId],
        skip_unused_config: bool,
    ) -> Result<(Graph, ReloadState)> {
        let (order, cycles) = self.dependencies_first(&[targets, excepted].concat());
        if let Some(cycle) = cycles.into_iter().next() {
            return Err(cycle.error);
        }
        let positions = self.sort_dependencies(&order);

        let elements = self.define_all(&order, &positions)?;
        self.check_conflicts()?;
        // Completing one project can open another.
        let mut next = 0;
        while next < self.projects.len() && !skip_unused_config {
            self.complete_project(ProjectId(next))?;
            next += 1;
        }
        (0..self.loaded.len()).try_for_each(|id| self.check_provenance(LoadedId(id)))?;
        let placed = |ids: &[LoadedId]| ids.iter().map(|id| ElementId(positions[id.0])).collect();
        self.finish(order, elements, placed(targets), placed(excepted))
    }

    pub(super) fn finish(
        self,
        order: Vec<LoadedId>,
        mut elements: Vec<Element>,
        targets: Vec<ElementId>,
        excepted: Vec<ElementId>,
    ) -> Result<(Graph, ReloadState)> {
        let own_messages = self.messages.take();
        self.warn_of_ignored_refs(&elements);
        let mut messages = [own_messages.clone(), self.messages.take()].concat();
        let all_reads = self.reader.fork();
        self.loaded.iter().for_each(|loaded| all_reads.include(&loaded.file_state.reads));
        for element in &elements {
            messages.extend(element.definition.messages.iter().cloned());
            all_reads.include(&element.definition.reads);
        }
        keys::assign(&mut elements, &self.cache.keys);
        let input_paths = |(id, it): (&LoadedId, &Element)| self.element_input_paths(*id, &it.definition);
        let input_paths = order.iter().zip(&elements).map(input_paths).collect();

        let Self { projects, loaded, workspaces, reader, .. } = self;
        let reads = reader.into_reads();
        all_reads.include(&reads);
        let graph = Graph {
            input_paths,
            elements,
            targets,
            excepted,
            broken: Vec::new(),
            projects: projects.iter().map(summary).collect::<Result<_>>()?,
            messages,
            reads: all_reads.into_reads(),
            checked: AtomicU64::new(u64::MAX),
        };
        Ok((graph, ReloadState { projects, loaded, workspaces, order, reads, messages: own_messages }))
    }

    /// Everything that `roots` lead to, each after its dependencies, apart from those that close a cycle.
    pub(super) fn dependencies_first(&self, roots: &[LoadedId]) -> (Vec<LoadedId>, Vec<Cycle>) {
        #[derive(Clone, Copy)]
        enum Mark {
            Unseen,
            Open,
            Done,
        }
        let mut marks = vec![Mark::Unseen; self.loaded.len()];
        let (mut order, mut cycles) = (Vec::new(), Vec::new());
        for &root in roots {
            let mut path = Vec::from_iter(matches!(marks[root.0], Mark::Unseen).then_some((root, 0)));
            while let Some((id, next)) = path.last_mut() {
                marks[id.0] = Mark::Open;
                let Some((dependency, declared)) = self[*id].dependencies.get(*next) else {
                    marks[id.0] = Mark::Done;
                    order.push(*id);
                    path.pop();
                    continue;
                };
                *next += 1;
                let from = *id;
                match marks[dependency.0] {
                    Mark::Unseen => path.push((*dependency, 0)),
                    Mark::Done => {}
                    Mark::Open => {
                        let cycle = path
                            .iter()
                            .map(|(id, _)| id)
                            .skip_while(|id| *id != dependency)
                            .chain([dependency]);
                        let chain =
                            cycle.map(|id| self[*id].full_name.as_ref()).collect::<Vec<_>>().join(" -> ");
                        let message = format!(
                            "Circular dependency detected at element: {}\nDependency chain: {chain}",
                            self[*dependency].full_name
                        );
                        let error =
                            Error::load(LoadReason::CircularDependency, message).pointing_at(&declared.at);
                        cycles.push(Cycle { from, to: *dependency, error });
                        if !self.failures.skip_broken {
                            return (order, cycles);
                        }
                    }
                }
            }
        }
        (order, cycles)
    }

    /// Puts each element's dependencies in staging order. Returns the position in `order` of each element.
    pub(super) fn sort_dependencies(&mut self, order: &[LoadedId]) -> Vec<u32> {
        let mut positions = vec![0; self.loaded.len()];
        order.iter().enumerate().for_each(|(position, id)| positions[id.0] = position as u32);
        let mut transitive = TransitiveDependencies::default();
        for &id in order {
            let mut dependencies = std::mem::take(&mut self[id].dependencies);
            transitive.push(dependencies.iter().map(|(id, _)| positions[id.0]));
            transitive.sort(&mut dependencies, |(id, declared)| SortKey {
                position: positions[id.0],
                runtime_only: !declared.build,
                name: &self[*id].name,
                junction: self[self[*id].project].junction.as_ref().map(|junction| junction.name.as_ref()),
            });
            self[id].dependencies = dependencies;
        }
        positions
    }

    fn define_all(&mut self, order: &[LoadedId], positions: &[u32]) -> Result<Vec<Element>> {
        order.iter().rev().try_for_each(|id| self.kind_base(*id).map(drop))?;
        let specs = order.iter().rev().map(|id| self.spec(*id)).collect::<Result<Vec<_>>>()?;
        let states = self.define_independent(specs)?.into_iter().map(|state| state.map_err(|it| it.error));
        let states = states.collect::<Result<Vec<_>>>()?;

        let mut elements = Vec::with_capacity(order.len());
        for (id, state) in order.iter().zip(states.into_iter().rev()) {
            elements.push(self.element(*id, state, &elements, positions)?);
        }
        Ok(elements)
    }

    /// The graph's node for `id`, whose dependencies are at their `positions` in `earlier`.
    pub(super) fn element(
        &mut self,
        id: LoadedId,
        state: DefinitionState,
        earlier: &[Element],
        positions: &[u32],
    ) -> Result<Element> {
        let all = &self[id].dependencies;
        let those = |wanted: fn(&DeclaredDependency) -> bool| -> Box<[_]> {
            all.iter().filter(|(_, it)| wanted(it)).map(|(id, _)| ElementId(positions[id.0])).collect()
        };
        let (build, runtime, strict) = (those(|it| it.build), those(|it| it.runtime), those(|it| it.strict));
        let definition = self.finish_definition(state, earlier, &build, &runtime)?;
        Ok(Element { definition, project: self[id].project.0, build, runtime, strict, keys: Keys::default() })
    }

    pub(super) fn finish_definition(
        &mut self,
        state: DefinitionState,
        neighbors: &[Element],
        build: &[ElementId],
        runtime: &[ElementId],
    ) -> Result<Arc<Definition>> {
        match state {
            DefinitionState::Defined(definition) => Ok(definition),
            DefinitionState::Waiting(spec) => spec
                .define(
                    ConfigureContext {
                        neighbors: &ElementSlice(neighbors),
                        build,
                        runtime,
                        ..self.configure_context()
                    },
                    true,
                )
                .map(Arc::new)
                .map_err(|failure| self.definition_error(failure)),
        }
    }

    /// Configures, in parallel, the elements whose kinds do not inspect their dependencies. Unless broken
    /// elements are skipped, it stops early at a failure.
    ///
    /// The threads are this load's own: in a shared pool, a plugin that hangs would hold up other requests.
    pub(super) fn define_independent(
        &self,
        specs: Vec<ElementSpec>,
    ) -> Result<Vec<Result<DefinitionState, DefinitionFailure>>> {
        const SPECS_PER_THREAD: usize = 16;
        let (cache, context) = (self.cache, self.configure_context());
        let (mut states, mut unknown) = (Vec::new(), Vec::new());
        for (position, spec) in specs.into_iter().enumerate() {
            if spec.base.plugin.inspects_dependencies() {
                states.push((position, Ok(DefinitionState::Waiting(Box::new(spec)))));
            } else if let Some(known) = cache.get_fresh(&spec, &self.settings.environment) {
                states.push((position, Ok(DefinitionState::Defined(known))));
            } else {
                unknown.push((position, spec));
            }
        }
        let extra_threads = (unknown.len() / SPECS_PER_THREAD).min(parallel::threads().min(MAX_THREADS) - 1);
        let (unknown, states) = (Mutex::new(unknown.into_iter()), Mutex::new(states));
        let skip_broken = self.failures.skip_broken;
        let work = || {
            while !context.python.cancel.is_cancelled()
                && let Some((position, spec)) = { unknown.lock().next() }
            {
                let outcome = cache.define(spec, context);
                if outcome.is_err() && !skip_broken {
                    *unknown.lock() = Default::default();
                }
                states.lock().push((position, outcome.map(DefinitionState::Defined)));
            }
        };
        std::thread::scope(|scope| {
            (0..extra_threads).for_each(|_| {
                drop(std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work))
            });
            work();
        });
        context.python.cancel.check()?;
        let mut states = states.into_inner();
        states.sort_unstable_by_key(|(position, _)| *position);
        Ok(states.into_iter().map(|(_, state)| state).collect())
    }

    /// Checks the `provenance` keys of an element's sources. It runs last, because junctions are configured
    /// before their project's attributes are known.
    pub(super) fn check_provenance(&self, id: LoadedId) -> Result<()> {
        let Some(second_pass) = &self[self[id].project].second_pass else { return Ok(()) };
        for source in self[id].node.list("sources")? {
            let Some(provenance) = source.mapping("sources")?.opt_mapping("provenance")? else { continue };
            let known: Vec<&str> = second_pass.provenance_attributes.iter().map(String::as_str).collect();
            provenance.validate_keys(&known).map_err(|error| {
                error
                    .reason(Reason::Load(LoadReason::UndefinedSourceProvenanceAttribute))
                    .detail("The project's source-provenance-attributes do not list it.")
            })?;
            provenance.keys().try_for_each(|key| provenance.str(key).map(drop))?;
        }
        Ok(())
    }

    fn warn_of_ignored_refs(&self, elements: &[Element]) {
        let with_refs_file =
            elements.iter().filter(|element| self.projects[element.project].header.separate_refs);
        let sources = with_refs_file.flat_map(|element| &element.definition.sources);
        let lines: Vec<_> = sources
            .filter_map(|source| Some(format!("{}:{}", source.at, source.plugin.ignored_ref()?)))
            .collect();
        if !lines.is_empty() {
            let detail = format!(
                "The project keeps its refs in project.refs, so these have no effect:\n\n{}",
                lines.join("\n")
            );
            self.reporter().say(Level::Warning, "Ignoring redundant source references", Some(&detail));
        }
    }
}

fn summary(project: &Project) -> Result<ProjectSummary> {
    let second_pass = project.second_pass.as_deref();
    let mut options: Vec<_> = project
        .config(false)?
        .conditions
        .values()
        .iter()
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect();
    options.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(ProjectSummary {
        name: project.header.name.clone(),
        directory: project.directory.clone(),
        parent: project.parent().map(|id| id.0),
        junction: project.junction_path().map(str::to_owned),
        loaded_by: project
            .junction
            .as_ref()
            .and_then(|junction| junction.loaded_by.as_ref())
            .map(ToString::to_string),
        options,
        declared_options: project.config(false)?.options.clone(),
        element_directory: project.header.element_directory.clone(),
        element_plugins: project
            .bases
            .elements
            .iter()
            .map(|(kind, (_, origin))| (kind.clone(), origin.clone()))
            .collect(),
        source_plugins: project
            .bases
            .sources
            .iter()
            .map(|(kind, (_, origin))| (kind.clone(), origin.clone()))
            .collect(),
        shell: second_pass.map(|second_pass| second_pass.shell.clone()).unwrap_or_default(),
        separate_refs: project.header.separate_refs,
        artifact_caches: second_pass
            .map(|second_pass| second_pass.artifact_caches.clone())
            .unwrap_or_default(),
        source_caches: second_pass.map(|second_pass| second_pass.source_caches.clone()).unwrap_or_default(),
    })
}
