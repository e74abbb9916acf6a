//! Writes the history record of a job that built or pulled an artifact.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bstd_base::{Key, Reason, Result};
use bstd_graph::{ElementId, Graph};
use bstd_store::{Artifact, ArtifactName, RefNamespace};

use crate::cache::artifact_name;
use crate::cache::history::{BuildRecord, LatestBuild, SourceRecord};
use crate::scheduler::{Job, JobContext, Outcome};

/// Wraps a build or pull job so that it writes a history record. `key` is used to find a failed build's
/// artifact.
pub(crate) fn with_record(job: Job, graph: &Arc<Graph>, id: ElementId, key: Option<Key>) -> Job {
    let (graph, work) = (graph.clone(), job.work);
    let work = move |context: &JobContext| {
        let start = Instant::now();
        let result = work(context);
        let (element, store) = (&graph[id], &context.cache.store);
        let written = match (&result, key) {
            (Ok(Outcome::Built(artifact)), _) => {
                write_record(context, &graph, id, artifact, true, Some(start.elapsed()))
            }
            (Ok(Outcome::Reused(artifact, _)), _) => write_record(context, &graph, id, artifact, true, None),
            (Ok(Outcome::Pulled(artifact)), _) if artifact.weak_key.parse().ok() == element.keys.weak => {
                write_record(context, &graph, id, artifact, false, None)
            }
            (Err(error), Some(key)) if !error.has_reason(Reason::CachedFailure) => {
                let name = artifact_name(&element.definition, key);
                let cached = RefNamespace::ALL
                    .into_iter()
                    .filter_map(|namespace| store.read_artifact(namespace, &name).ok()?);
                cached
                    .filter(|it| !it.success)
                    .take(1)
                    .try_for_each(|it| write_record(context, &graph, id, &it, true, None))
            }
            _ => Ok(()),
        };
        if let Err(error) = written {
            context.reporter.warn(&format!("Could not record the build: {}", error.message));
        }
        result
    };
    Job { work: Arc::new(work), ..job }
}

fn write_record(
    context: &JobContext,
    graph: &Graph,
    id: ElementId,
    artifact: &Artifact,
    is_built_here: bool,
    duration: Option<Duration>,
) -> Result<()> {
    let (store, element) = (&context.cache.store, &graph[id].definition);
    let (job, name) =
        (context.source_job(), ArtifactName::new(&element.project.name, &element.name, &artifact.strong_key));
    let source = |source: &bstd_graph::ElementSource| -> Result<_> {
        Ok(SourceRecord {
            kind: source.kind.clone(),
            key: source.key.map(|key| key.to_string()),
            files: source.plugin.local_files().map(|tree| store.save_tree(tree)).transpose()?,
            info: source.plugin.info(&job).unwrap_or_default(),
        })
    };
    let direct = graph[id].build.iter().map(|id| &graph[*id].definition);
    let record = BuildRecord {
        built_at: is_built_here.then(|| jiff::Timestamp::now().as_microsecond()),
        inputs: element.key_inputs().unwrap_or_default(),
        options: graph.projects[0].option_arguments(),
        direct: direct.map(|it| (it.project.name.clone(), it.name.to_string())).collect(),
        dependencies: artifact.build_deps.clone(),
        sources: element.sources.iter().map(source).collect::<Result<_>>()?,
    };
    record.save(store, &name)?;
    let duration = duration.or_else(|| LatestBuild::of(store, element)?.duration);
    LatestBuild { key: name.key().to_owned(), duration }.save(store, &name)
}
