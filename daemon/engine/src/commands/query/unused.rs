//! `query unused`.
//!
//! Each path that the build used marks the layer that supplied it. A declared dependency is kept if it is such a
//! layer, or is needed to bring one along. So all the others can be removed together.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use bstd_base::{Domain, Error, Result};
use bstd_executor::{SeenPath, Usage};
use bstd_graph::{ElementId, Graph, Scope};
use rustc_hash::FxHashSet;

use super::build_reads::{BuildReads, MissingTrace};
use crate::cache::build_reports::{FileOrigin, Layer};
use crate::cache::staged_files::{LoadedTrees, StagedFiles};
use crate::request::Request;

/// The declared build dependencies of an element that its commands did not read.
pub struct UnusedDependencies {
    pub graph: Arc<Graph>,
    pub element: ElementId,
    /// Those of which nothing was used.
    pub unused: Vec<ElementId>,
    /// Those whose files the commands saw only as names in a directory.
    pub listed: Vec<ElementId>,
    /// Those that matter only to integration commands.
    pub integrated: Vec<ElementId>,
}

/// Indexes of layers.
type Layers = BTreeSet<usize>;

/// Finds the build dependencies that `element` could do without.
pub fn unused(request: &Request, element: Option<&str>) -> Result<UnusedDependencies> {
    let mut pipeline =
        request.pipeline(&request.some_targets(&Vec::from_iter(element.map(str::to_owned)))?)?;
    let (graph, targets) = (pipeline.graph.clone(), pipeline.targets.clone());
    let [id] = targets[..] else { return Err(Error::new(Domain::App, "Name exactly one element")) };
    pipeline.query(&targets)?;
    let unknown = |missing: MissingTrace| {
        let error = Error::new(Domain::Element, format!("{} {missing}", graph[id].definition.full_name));
        match missing {
            MissingTrace::NoCommands => error,
            MissingTrace::Outdated if !pipeline.is_built(id) => error.hint("Build it first."),
            _ => error.hint(
                "A build leaves a trace if it runs here, with FUSE, 'reuse: reads' and no workspace. \
                 If the element is cached, 'artifact delete' it first.",
            ),
        }
    };
    let reads = BuildReads::of(&pipeline, id).map_err(unknown)?;
    let report = reads.report.as_ref().ok_or_else(|| unknown(MissingTrace::NoCommands))?;
    let files = StagedFiles::load(request.store(), &report.layers, &mut LoadedTrees::new());
    if files.expired().any(|layer| layer.origin != FileOrigin::OwnSources) {
        return Err(unknown(MissingTrace::Expired));
    }
    let layers_where = |holds: &dyn Fn(&Layer) -> bool| -> Layers {
        (0..files.layers.len()).filter(|index| holds(&files.layers[*index])).collect()
    };

    let mut used = used_layers(&files, &reads.by_commands);
    used.extend(layers_where(&|layer| layer.location.is_none()));
    used.extend(report.collected.iter().flat_map(|folder| files.parts(folder)).map(|(index, _)| index));
    let mut declared = Declared::new(&graph, id, files.layers);
    declared.keep(&used);

    let directories = reads.by_commands.iter().filter(|seen| seen.usage == Usage::Listed);
    let entries = directories.flat_map(|seen| {
        files.names(&seen.path).into_iter().map(move |name| format!("{}/{name}", seen.path))
    });
    let in_listings: Layers = entries.filter_map(|path| files.supplier(&path)).collect();
    let listed = declared.keep(&in_listings);

    // Integration commands run as one, so what they wrote may be the work of any of them.
    let with_commands =
        layers_where(&|layer| layer.has_integration_commands && layer.location.as_deref() == Some("/"));
    let is_output_used =
        used.union(&in_listings).any(|it| files.layers[*it].origin == FileOrigin::Integration);
    let mut integrated = if is_output_used { declared.keep(&with_commands) } else { Vec::new() };
    if !declared.staged.is_disjoint(&with_commands) {
        integrated.extend(declared.keep(&used_layers(&files, &reads.by_integration)));
    }

    let unused: Vec<_> = declared.remaining.iter().map(|it| it.id).collect();
    let name = |id: &ElementId| &graph[*id].definition.full_name;
    for (ids, why) in
        [(&listed, "the build listed names that it stages"), (&integrated, "integration may need it")]
    {
        ids.iter().for_each(|id| request.reporter.info(&format!("{} was not read, but {why}", name(id))));
    }
    for dependency in unused.iter().filter(|it| graph[id].runtime.contains(it)) {
        request
            .reporter
            .info(&format!("{} is a runtime dependency too, and may be needed as one", name(dependency)));
    }
    Ok(UnusedDependencies { graph, element: id, unused, listed, integrated })
}

/// The layers that supplied a file or link which was looked up or read, or part of a directory that was moved.
fn used_layers(files: &StagedFiles, seen: &[SeenPath]) -> Layers {
    let mut used = Layers::new();
    for SeenPath { path, usage } in seen {
        match usage {
            Usage::Entered | Usage::Listed => {}
            Usage::LookedUp | Usage::Read => used.extend(files.supplier(path)),
            Usage::MovedWhole => used.extend(files.parts(path).map(|(index, _)| index)),
        }
    }
    used
}

/// A declared build dependency, as layers.
struct Dependency {
    id: ElementId,
    own: Layers,
    /// Its own, and those of its runtime dependencies at the same places.
    brings: Layers,
    has_files: bool,
}

/// An element's declared build dependencies, from which those that are needed are taken out.
struct Declared {
    remaining: Vec<Dependency>,
    /// The layers that the kept dependencies bring.
    staged: Layers,
}

impl Declared {
    fn new(graph: &Graph, id: ElementId, layers: &[Layer]) -> Self {
        let layers_of = |ids: &[ElementId]| -> Layers {
            let definitions = ids.iter().map(|id| &graph[*id].definition);
            let names: FxHashSet<_> = definitions.map(|it| (it.project.name.as_str(), &*it.name)).collect();
            let is_named = |index: &usize| {
                matches!(&layers[*index].origin, FileOrigin::Element { project, name, .. }
                    if names.contains(&(project.as_str(), name.as_str())))
            };
            (0..layers.len()).filter(is_named).collect()
        };
        let (mut remaining, mut seen) = (Vec::new(), FxHashSet::default());
        for &id in graph[id].build.iter().filter(|id| seen.insert(**id)) {
            let (own, mut brings) = (layers_of(&[id]), layers_of(&graph.walk(&[id], Scope::Run)));
            brings.retain(|index| own.iter().any(|it| layers[*it].location == layers[*index].location));
            let has_files = own.iter().any(|index| layers[*index].files.size() > 0);
            // One that was never staged serves the plugin in a way that no trace shows.
            if !own.is_empty() {
                remaining.push(Dependency { id, own, brings, has_files });
            }
        }
        Self { remaining, staged: Layers::new() }
    }

    /// Keeps enough dependencies to stage the `wanted` layers, and returns those that were not kept before.
    fn keep(&mut self, wanted: &Layers) -> Vec<ElementId> {
        let mut kept: Vec<_> = self.remaining.extract_if(.., |it| !it.own.is_disjoint(wanted)).collect();
        self.staged.extend(kept.iter().flat_map(|it| &it.brings));
        loop {
            let gain = |it: &Dependency| {
                it.brings.intersection(wanted).filter(|it| !self.staged.contains(*it)).count()
            };
            // Of two that bring the same, a stack is there for just that.
            let best = (self.remaining.iter().enumerate().filter(|(_, it)| gain(it) > 0))
                .min_by_key(|(_, it)| (Reverse(gain(it)), it.has_files, it.brings.len()));
            let Some((index, _)) = best else { return kept.iter().map(|it| it.id).collect() };
            let dependency = self.remaining.remove(index);
            self.staged.extend(&dependency.brings);
            kept.push(dependency);
        }
    }
}
