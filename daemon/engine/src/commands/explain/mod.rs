//! Finds the root causes of a rebuild, for `why` and `build --dry-run`.
//!
//! - An [`Explainer`] compares an element with its last build, using the build's history record and its
//!   artifact.
//! - A [`Cause`] is one difference, such as a variable, a command or a file, with the line that sets it.
//! - [`element_changes`] finds the causes in one element, by running [`json_diff`] on the inputs of its key.
//!
//! [`Explainer::explain`] starts at one element. It then visits, breadth first, each dependency whose key has
//! changed, and reports each distinct cause once. If project options have changed, it loads the project again
//! with the old values, to separate their effect from that of edits.
//!
//! It runs no build, and writes no ref or record.

mod cause;
mod element_changes;
mod json_diff;

pub use cause::{Cause, CauseKind};

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use bstd_base::Result;
use bstd_graph::{ElementId, Graph, Scope};
use bstd_store::{Artifact, ArtifactDependency, ArtifactName, RefNamespace};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::cache::history::{BuildRecord, LatestBuild};
use crate::request::{Pipeline, Request};

/// A cause, with the chain of dependencies that leads to it.
pub struct TracedCause {
    pub cause: Cause,
    /// The elements between the one being explained and the cause's element, excluding both.
    pub via: Vec<Arc<str>>,
}

/// How one element differs from one of its builds.
#[derive(Default)]
struct ElementDifference {
    causes: Vec<Cause>,
    /// The dependencies whose keys have changed, each with its old key.
    changed: Vec<(ElementId, String)>,
}

type Options = Vec<(String, String)>;

/// Compares elements with their last builds. It caches each comparison, since many elements share causes.
pub(crate) struct Explainer<'a> {
    request: &'a Request,
    pipeline: &'a Pipeline<'a>,
    differences: FxHashMap<(ElementId, String), Rc<ElementDifference>>,
    options: Options,
    /// The current project, loaded with other values for some options.
    variants: FxHashMap<Options, Option<Arc<Graph>>>,
}

impl<'a> Explainer<'a> {
    pub fn new(pipeline: &'a Pipeline<'a>) -> Self {
        Self {
            request: pipeline.request,
            pipeline,
            differences: FxHashMap::default(),
            options: pipeline.graph.projects[0].option_arguments(),
            variants: FxHashMap::default(),
        }
    }

    /// The strong key of the element's last build, whether bstd or BuildStream made it.
    pub fn last_key(&self, id: ElementId) -> Result<Option<String>> {
        let (store, element) = (self.request.store(), &self.pipeline.graph[id].definition);
        let name = ArtifactName::new(&element.project.name, &element.name, "");
        let ours = LatestBuild::of(store, element).map(|latest| latest.key);
        let newest = store.newest_artifact(&name)?.map(|artifact| artifact.strong_key);
        let is_external = |key: &String| BuildRecord::of(store, &name.with_key(key)).is_none();
        Ok(newest.clone().filter(is_external).or(ours).or(newest))
    }

    /// Returns why an element is not cached, nearest causes first.
    pub fn explain(&mut self, id: ElementId) -> Result<Vec<TracedCause>> {
        let graph = self.pipeline.graph.clone();
        let sole_cause = |kind| {
            vec![TracedCause {
                cause: Cause::new(&graph[id].definition.full_name, kind, ""),
                via: Vec::new(),
            }]
        };
        let last = match self.last_key(id)? {
            _ if self.pipeline.artifact(id).is_some_and(|it| !it.success) => {
                return Ok(sole_cause(CauseKind::Failed));
            }
            None => return Ok(sole_cause(CauseKind::NeverBuilt)),
            Some(last) if last.parse().ok() == self.pipeline.key(id) => {
                return Ok(sole_cause(CauseKind::Removed));
            }
            Some(last) => last,
        };
        let (mut causes, mut seen) = (Vec::new(), FxHashSet::default());
        // For each dependency, the element through which it was first reached.
        let mut reached_from = FxHashMap::default();
        let mut pending = VecDeque::from([(id, last)]);
        while let Some((current, key)) = pending.pop_front() {
            self.request.cancel.check()?;
            let difference = self.difference(current, key)?;
            for cause in &difference.causes {
                if seen.insert(cause.identity()) {
                    let ancestors = std::iter::successors(reached_from.get(&current), |dependent| {
                        reached_from.get(*dependent)
                    });
                    let between = ancestors.take_while(|dependent| **dependent != id);
                    let mut via: Vec<_> = between.map(|it| graph[*it].definition.full_name.clone()).collect();
                    via.reverse();
                    causes.push(TracedCause { cause: cause.clone(), via });
                }
            }
            for (dependency, key) in &difference.changed {
                reached_from.entry(*dependency).or_insert_with(|| {
                    pending.push_back((*dependency, key.clone()));
                    current
                });
            }
        }
        Ok(causes)
    }

    fn difference(&mut self, id: ElementId, key: String) -> Result<Rc<ElementDifference>> {
        let wanted = (id, key);
        if let Some(known) = self.differences.get(&wanted) {
            return Ok(known.clone());
        }
        let difference = Rc::new(self.compare(id, &wanted.1)?);
        self.differences.insert(wanted, difference.clone());
        Ok(difference)
    }

    fn compare(&mut self, id: ElementId, key: &str) -> Result<ElementDifference> {
        let (store, now) = (self.request.store(), self.pipeline.graph.clone());
        let element = &now[id].definition;
        let name = ArtifactName::new(&element.project.name, &element.name, key);
        let artifact =
            RefNamespace::ALL.into_iter().find_map(|namespace| store.read_artifact(namespace, &name).ok()?);
        let record = BuildRecord::of(store, &name);
        let mut difference = ElementDifference::default();

        // Loading the project with the old options leaves only the changes that they did not cause.
        let previous = record.as_ref().and_then(|record| self.variant(id, &record.options));
        if let (Some(record), Some(_)) = (&record, &previous) {
            difference.causes = self.option_causes(id, &record.options);
        }
        let (graph, counterpart_id) = previous.unwrap_or((now.clone(), id));
        let has_same_weak_key =
            artifact.as_ref().is_some_and(|it| it.weak_key.parse().ok() == graph[counterpart_id].keys.weak);
        if !has_same_weak_key {
            difference.causes.extend(element_changes::causes(
                &self.request.cache,
                &graph[counterpart_id].definition,
                artifact.as_ref(),
                record.as_ref(),
            )?);
        }
        let dependencies = record
            .as_ref()
            .map(|it| &it.dependencies)
            .or(artifact.as_ref().map(|it: &Artifact| &it.build_deps));
        if let Some(old) = dependencies {
            self.compare_dependencies(&graph, counterpart_id, old, record.as_ref(), &mut difference);
        }
        if difference.causes.is_empty()
            && (difference.changed.is_empty()
                || (!has_same_weak_key
                    && record.is_none()
                    && !has_strict_dependencies(&graph, counterpart_id)))
        {
            difference.causes.push(match record {
                Some(_) => {
                    Cause::new(&element.full_name, CauseKind::Setting, "which dependencies are strict")
                }
                None => {
                    Cause::new(&element.full_name, CauseKind::Unknown, "its commands, sources or public data")
                }
            });
        }
        Ok(difference)
    }

    /// Loads the element with other option values. `None` if they equal the current ones or no longer load.
    fn variant(&mut self, id: ElementId, options: &Options) -> Option<(Arc<Graph>, ElementId)> {
        let (request, now) = (self.request, &self.pipeline.graph);
        let is_other =
            |(name, value): &&(String, String)| self.options.iter().any(|it| it.0 == *name && it.1 != *value);
        let options: Options = options.iter().filter(is_other).cloned().collect();
        if options.is_empty() {
            return None;
        }
        let targets =
            self.pipeline.targets.iter().map(|id| now[*id].definition.full_name.to_string()).collect();
        let graph = self
            .variants
            .entry(options.clone())
            .or_insert_with(|| request.load_variant(targets, options).ok());
        let graph = graph.clone()?;
        let counterpart_id = counterpart(now, id, &graph)?;
        Some((graph, counterpart_id))
    }

    /// The options that would each change the key if reverted alone. If there are none, all options that
    /// differ.
    fn option_causes(&mut self, id: ElementId, old: &Options) -> Vec<Cause> {
        let now = self.pipeline.graph.clone();
        let (element, new) = (&now[id], self.options.clone());
        let mut changes_key = |options: &Options| {
            self.variant(id, options)
                .is_none_or(|(graph, counterpart_id)| graph[counterpart_id].keys != element.keys)
        };
        if !changes_key(old) {
            return Vec::new();
        }
        let differing = new.iter().filter_map(|(name, after)| {
            old.iter()
                .find(|(other, before)| other == name && before != after)
                .map(|(_, before)| (name, before, after))
        });
        let (decisive, others): (Vec<_>, Vec<_>) = differing
            .partition(|(name, before, _)| changes_key(&vec![(name.to_string(), before.to_string())]));
        let cause = |(name, before, after): (&String, &String, &String)| {
            Cause::new(&element.definition.full_name, CauseKind::Option, name)
                .between(Some(before), Some(after))
        };
        if decisive.is_empty() { others } else { decisive }.into_iter().map(cause).collect()
    }

    fn compare_dependencies(
        &self,
        graph: &Graph,
        id: ElementId,
        old: &[ArtifactDependency],
        record: Option<&BuildRecord>,
        difference: &mut ElementDifference,
    ) {
        let (now, scope) = (&*self.pipeline.graph, graph.walk(&[id], Scope::Build));
        let name_of =
            |id: ElementId| (graph[id].definition.project.name.as_str(), &*graph[id].definition.name);
        let old_keys: FxHashMap<_, _> =
            old.iter().map(|it| ((it.project.as_str(), it.element.as_str()), &it.key)).collect();
        let cause = |name: &str| Cause::new(&graph[id].definition.full_name, CauseKind::Dependency, name);

        // An added or removed dependency brings its runtime dependencies along. Those are not reported as
        // causes.
        let added: Vec<_> =
            scope.iter().copied().filter(|id| !old_keys.contains_key(&name_of(*id))).collect();
        let implied: FxHashSet<_> = added.iter().flat_map(|id| graph[*id].runtime.iter()).collect();
        let first = added.iter().filter(|it| !implied.contains(it));
        difference
            .causes
            .extend(first.map(|it| cause(&graph[*it].definition.full_name).between(None, Some("staged"))));
        let present: FxHashSet<_> = scope.iter().map(|id| name_of(*id)).collect();
        let removed: Vec<_> =
            old.iter().filter(|it| !present.contains(&(&*it.project, &*it.element))).collect();
        let was_direct = |it: &&&ArtifactDependency| {
            record.is_some_and(|record| record.direct.contains(&(it.project.clone(), it.element.clone())))
        };
        let all = !removed.iter().any(|it| was_direct(&it));
        let last = removed.iter().filter(|it| all || was_direct(it));
        difference.causes.extend(last.map(|it| cause(&it.element).between(Some("staged"), None)));
        let is_reordered =
            || !scope.iter().map(|id| name_of(*id)).eq(old.iter().map(|it| (&*it.project, &*it.element)));
        if added.is_empty() && removed.is_empty() && is_reordered() {
            difference.causes.push(cause("order"));
        }

        let is_current_graph = std::ptr::eq(graph, now);
        for dependency in scope {
            let key =
                if is_current_graph { self.pipeline.key(dependency) } else { graph[dependency].keys.strict };
            let Some(old) = old_keys.get(&name_of(dependency)).filter(|old| old.parse().ok() != key) else {
                continue;
            };
            let same = if is_current_graph { Some(dependency) } else { counterpart(graph, dependency, now) };
            difference.changed.extend(same.map(|id| (id, (*old).clone())));
        }
    }
}

/// Whether a dependency's change would show in the element's weak key.
fn has_strict_dependencies(graph: &Graph, id: ElementId) -> bool {
    graph[id].definition.traits.strict_rebuild || !graph[id].strict.is_empty()
}

fn counterpart(graph: &Graph, id: ElementId, other: &Graph) -> Option<ElementId> {
    other.ids().find(|it| other[*it].definition.full_name == graph[id].definition.full_name)
}
