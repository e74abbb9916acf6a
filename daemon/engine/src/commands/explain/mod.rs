//! Why an element's key differs from that of its last build, down to the root causes.

mod cause;
mod leaves;
mod own;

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

pub struct TracedCause {
    pub cause: Cause,
    /// The elements between the one that was asked about and the cause's, both left out.
    pub via: Vec<Arc<str>>,
}

/// How one element differs from one of its builds.
#[derive(Default)]
struct Difference {
    causes: Vec<Cause>,
    /// Dependencies that have other keys now, each with the one it had.
    changed: Vec<(ElementId, String)>,
}

type Options = Vec<(String, String)>;

/// Remembers what it has compared, since many elements share their causes.
pub(crate) struct Explainer<'a> {
    request: &'a Request,
    pipeline: &'a Pipeline<'a>,
    differences: FxHashMap<(ElementId, String), Rc<Difference>>,
    options: Options,
    /// The project as it is now, with some options set otherwise.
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

    /// The strong key of the element's last build, by whichever tool.
    pub fn last_key(&self, id: ElementId) -> Result<Option<String>> {
        let (store, element) = (self.request.store(), &self.pipeline.graph[id].definition);
        let name = ArtifactName::new(&element.project.name, &element.name, "");
        let ours = LatestBuild::of(store, element).map(|latest| latest.key);
        let newest = store.newest_artifact(&name)?.map(|artifact| artifact.strong_key);
        let is_theirs = |key: &String| BuildRecord::of(store, &name.with_key(key)).is_none();
        Ok(newest.clone().filter(is_theirs).or(ours).or(newest))
    }

    /// For an element that is not cached. The nearest causes come first.
    pub fn explain(&mut self, id: ElementId) -> Result<Vec<TracedCause>> {
        let graph = self.pipeline.graph.clone();
        let alone = |kind| {
            vec![TracedCause {
                cause: Cause::new(&graph[id].definition.full_name, kind, ""),
                via: Vec::new(),
            }]
        };
        let last = match self.last_key(id)? {
            _ if self.pipeline.artifact(id).is_some_and(|it| !it.success) => {
                return Ok(alone(CauseKind::Failed));
            }
            None => return Ok(alone(CauseKind::NeverBuilt)),
            Some(last) if last.parse().ok() == self.pipeline.key(id) => return Ok(alone(CauseKind::Removed)),
            Some(last) => last,
        };
        let (mut reasons, mut named) = (Vec::new(), FxHashSet::default());
        // For each dependency, the element through which it was first reached.
        let mut users = FxHashMap::default();
        let mut pending = VecDeque::from([(id, last)]);
        while let Some((current, key)) = pending.pop_front() {
            self.request.cancel.check()?;
            let difference = self.difference(current, key)?;
            for cause in &difference.causes {
                if named.insert(cause.identity()) {
                    let way_back = std::iter::successors(users.get(&current), |user| users.get(*user));
                    let between = way_back.take_while(|user| **user != id);
                    let mut via: Vec<_> = between.map(|it| graph[*it].definition.full_name.clone()).collect();
                    via.reverse();
                    reasons.push(TracedCause { cause: cause.clone(), via });
                }
            }
            for (dependency, key) in &difference.changed {
                users.entry(*dependency).or_insert_with(|| {
                    pending.push_back((*dependency, key.clone()));
                    current
                });
            }
        }
        Ok(reasons)
    }

    fn difference(&mut self, id: ElementId, key: String) -> Result<Rc<Difference>> {
        let wanted = (id, key);
        if let Some(known) = self.differences.get(&wanted) {
            return Ok(known.clone());
        }
        let difference = Rc::new(self.compare(id, &wanted.1)?);
        self.differences.insert(wanted, difference.clone());
        Ok(difference)
    }

    fn compare(&mut self, id: ElementId, key: &str) -> Result<Difference> {
        let (store, now) = (self.request.store(), self.pipeline.graph.clone());
        let element = &now[id].definition;
        let name = ArtifactName::new(&element.project.name, &element.name, key);
        let artifact =
            RefNamespace::ALL.into_iter().find_map(|namespace| store.read_artifact(namespace, &name).ok()?);
        let record = BuildRecord::of(store, &name);
        let mut difference = Difference::default();

        // What the options do not account for shows when the project is loaded with the old ones.
        let then = record.as_ref().and_then(|record| self.variant(id, &record.options));
        if let (Some(record), Some(_)) = (&record, &then) {
            difference.causes = self.option_causes(id, &record.options);
        }
        let (graph, counterpart_id) = then.unwrap_or((now.clone(), id));
        let is_same =
            artifact.as_ref().is_some_and(|it| it.weak_key.parse().ok() == graph[counterpart_id].keys.weak);
        if !is_same {
            difference.causes.extend(own::causes(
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
                || (!is_same && record.is_none() && !has_strict(&graph, counterpart_id)))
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

    /// The element under other options, unless they are the present ones or no longer load.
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

    /// The options that, put back one by one, would change the key. Failing that, all that differ.
    fn option_causes(&mut self, id: ElementId, old: &Options) -> Vec<Cause> {
        let now = self.pipeline.graph.clone();
        let (element, new) = (&now[id], self.options.clone());
        let mut matters = |options: &Options| {
            self.variant(id, options)
                .is_none_or(|(graph, counterpart_id)| graph[counterpart_id].keys != element.keys)
        };
        if !matters(old) {
            return Vec::new();
        }
        let differing = new.iter().filter_map(|(name, after)| {
            old.iter()
                .find(|(other, before)| other == name && before != after)
                .map(|(_, before)| (name, before, after))
        });
        let (decisive, others): (Vec<_>, Vec<_>) =
            differing.partition(|(name, before, _)| matters(&vec![(name.to_string(), before.to_string())]));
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
        difference: &mut Difference,
    ) {
        let (now, scope) = (&*self.pipeline.graph, graph.walk(&[id], Scope::Build));
        let name_of =
            |id: ElementId| (graph[id].definition.project.name.as_str(), &*graph[id].definition.name);
        let old_keys: FxHashMap<_, _> =
            old.iter().map(|it| ((it.project.as_str(), it.element.as_str()), &it.key)).collect();
        let cause = |name: &str| Cause::new(&graph[id].definition.full_name, CauseKind::Dependency, name);

        // One that came or went takes its own runtime dependencies along, and those are not causes.
        let added: Vec<_> =
            scope.iter().copied().filter(|id| !old_keys.contains_key(&name_of(*id))).collect();
        let brought: FxHashSet<_> = added.iter().flat_map(|id| graph[*id].runtime.iter()).collect();
        let first = added.iter().filter(|it| !brought.contains(it));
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

        let is_now = std::ptr::eq(graph, now);
        for dependency in scope {
            let key = if is_now { self.pipeline.key(dependency) } else { graph[dependency].keys.strict };
            let Some(old) = old_keys.get(&name_of(dependency)).filter(|old| old.parse().ok() != key) else {
                continue;
            };
            let same = if is_now { Some(dependency) } else { counterpart(graph, dependency, now) };
            difference.changed.extend(same.map(|id| (id, (*old).clone())));
        }
    }
}

/// Whether a dependency's change would show in the element's weak key.
fn has_strict(graph: &Graph, id: ElementId) -> bool {
    graph[id].definition.traits.strict_rebuild || !graph[id].strict.is_empty()
}

fn counterpart(graph: &Graph, id: ElementId, other: &Graph) -> Option<ElementId> {
    other.ids().find(|it| other[*it].definition.full_name == graph[id].definition.full_name)
}
