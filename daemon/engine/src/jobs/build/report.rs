//! Says in a build's log whether its commands ran and why, and makes the report that `why` and `query` read.

use bstd_base::{Level, Result};
use bstd_graph::ElementId;
use bstd_graph::config::Reuse;
use bstd_plugins::Build;
use bstd_store::{Store, Tree};

use super::BuildJob;
use super::changed_file::Comparison;
use crate::cache::artifact_name;
use crate::cache::build_reports::{BuildReport, CommandOutcome, FileOrigin, Layer, RunReason};
use crate::cache::staged_files::{LoadedTrees, StagedFiles};
use crate::cache::traces::TracedBuilds;
use crate::event::ReusedResult;
use crate::exec::action_cache::{ActionCache, ReuseOrigin};
use crate::exec::trace_cache::Miss;
use crate::exec::{Runner, TraceCache};
use crate::request::BuildMode;
use crate::scheduler::JobContext;

impl BuildJob {
    /// Logs what became of the build's commands. `None` if it had none.
    pub(super) fn report(
        &self,
        context: &JobContext,
        build: &Build,
        runner: &Runner,
    ) -> Result<Option<BuildReport>> {
        if !build.notes.has_commands {
            return Ok(None);
        }
        let (store, mut trees) = (&context.cache.store, LoadedTrees::new());
        let layers = runner.traces.map(|traces| self.layers(store, build, traces, &mut trees));
        let layers = layers.transpose()?.unwrap_or_default();
        let outcome = match runner.action_cache.and_then(ActionCache::origin) {
            Some(origin) => CommandOutcome::Reused(self.log_reuse(context, origin, build.options.key_length)),
            None => {
                let reason = self.run_reason(store, runner, &layers, &mut trees);
                // Every first build has this reason, so only the log file gets it.
                let level = if reason == RunReason::NoTrace { Level::Log } else { Level::Info };
                context.reporter.say(level, &format!("Ran the commands because {reason}"), None);
                CommandOutcome::Ran(reason)
            }
        };
        Ok(Some(BuildReport { log: None, outcome, layers, collected: build.notes.collected.clone() }))
    }

    fn log_reuse(&self, context: &JobContext, origin: ReuseOrigin, key_length: usize) -> ReusedResult {
        let ReuseOrigin { key, log, saved, is_by_reads } = origin;
        let why =
            if is_by_reads { "read nothing that has changed" } else { "had the same inputs and commands" };
        let seconds = saved.as_secs_f64();
        context
            .reporter
            .info(&format!("Reused the result of {key:.key_length$}, which {why}; saved {seconds:.1} s"));
        context.reporter.sink().output(&context.cache.store.read(&log).unwrap_or_default());
        let artifact = artifact_name(&self.definition, self.strong).with_key(&key).to_string();
        ReusedResult { artifact, saved, is_by_reads }
    }

    fn run_reason(
        &self,
        store: &Store,
        runner: &Runner,
        layers: &[Layer],
        trees: &mut LoadedTrees,
    ) -> RunReason {
        let Some(traces) = runner.traces else {
            return match self.reuse {
                _ if self.mode != BuildMode::Normal => RunReason::Forced,
                _ if self.definition.workspace.is_some() => RunReason::Workspace,
                _ if runner.state.is_some() => RunReason::Incremental,
                Reuse::Off => RunReason::ReuseOff,
                Reuse::Content | Reuse::Reads => RunReason::ContentOnly,
            };
        };
        match traces.first_miss() {
            None | Some(Miss::NoTrace) => RunReason::NoTrace,
            Some(Miss::Rebuild) => RunReason::Rebuild,
            Some(Miss::Untraceable) => RunReason::Untraceable,
            Some(Miss::OtherCommand) => RunReason::OtherCommand,
            Some(Miss::Expired) => RunReason::Expired,
            Some(Miss::Differs { difference, root, traced_key }) => {
                let earlier = self.earlier_report(store, &traced_key);
                let old = earlier.as_ref().map(|it| StagedFiles::load(store, &it.layers, trees));
                let new = StagedFiles::load(store, layers, trees);
                RunReason::Differs(
                    Comparison { root: &root, new: &new, old: old.as_ref() }.explain(&difference),
                )
            }
        }
    }

    /// The report of the latest build that ran or reused the commands which were traced for `traced_key`.
    fn earlier_report(&self, store: &Store, traced_key: &str) -> Option<BuildReport> {
        let name = artifact_name(&self.definition, self.strong);
        let builds = TracedBuilds::of(store, &name).builds;
        let with_trace = builds.iter().filter(|build| {
            build.commands.iter().any(|it| !it.is_integration && it.artifact_key == traced_key)
        });
        with_trace
            .flat_map(|build| build.keys.iter().rev())
            .find_map(|key| BuildReport::of(store, &name.with_key(key)).filter(|it| !it.layers.is_empty()))
    }

    /// What the build staged. The trees that are in memory are added to `trees`.
    fn layers(
        &self,
        store: &Store,
        build: &Build,
        traces: &TraceCache,
        trees: &mut LoadedTrees,
    ) -> Result<Vec<Layer>> {
        let Some((graph, _)) = &self.inputs.owner else { return Ok(Vec::new()) };
        let element = |id: ElementId| {
            let definition = &graph[id].definition;
            FileOrigin::Element {
                project: definition.project.name.clone(),
                name: definition.name.to_string(),
                full_name: definition.full_name.to_string(),
            }
        };
        let mut layer = |origin, location: Option<&str>, files: &Tree| {
            trees.insert(files.digest(), Some(files.clone()));
            let location = location.map(|it| format!("/{}", it.trim_matches('/')));
            Layer { origin, location, files: files.digest(), has_integration_commands: false }
        };
        let mut layers = Vec::new();
        for placed in build.placed_artifacts() {
            if placed.is_filtered {
                store.save_tree(&placed.files)?;
            }
            let public = build.host.contents(placed.id)?.public.section("bst");
            let commands = public.and_then(|it| it.strings("integration-commands"));
            layers.push(Layer {
                has_integration_commands: commands.is_ok_and(|it| !it.is_empty()),
                ..layer(element(placed.id), Some(placed.location), &placed.files)
            });
        }
        layers
            .extend(build.notes.in_subsandboxes.iter().map(|id| layer(element(*id), None, &Tree::default())));
        for (owner, folder, files) in &build.notes.sources {
            layers.push(layer(owner.map_or(FileOrigin::OwnSources, element), Some(folder.as_str()), files));
        }
        layers.extend(traces.integration_outputs().into_iter().map(|files| Layer {
            origin: FileOrigin::Integration,
            location: Some("/".to_owned()),
            files,
            has_integration_commands: false,
        }));
        Ok(layers)
    }
}
