//! What is known of a build beyond its artifact. BuildStream's artifacts have no such record.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bstd_base::{Key, Reason, Result};
use bstd_graph::{Definition, ElementId, Graph};
use bstd_store::{Artifact, ArtifactDependency, ArtifactName, Digest, Shelf, Store};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::jobs::{Job, JobContext, Outcome};
use crate::pipeline::artifact_name;

/// By project, element and strong key.
pub(crate) const BUILDS: &str = "builds";
/// By project and element.
pub(crate) const LATEST: &str = "latest-builds";

#[derive(Serialize, Deserialize)]
pub(crate) struct BuildRecord {
    /// Microseconds since the Unix epoch. `None` for an artifact that was pulled.
    pub built_at: Option<i64>,
    /// See [`Definition::key_inputs`].
    pub inputs: Value,
    /// The top-level project's.
    pub options: Vec<(String, String)>,
    /// The direct build dependencies, as project and name.
    pub direct: Vec<(String, String)>,
    /// As in the artifact, which may expire first.
    pub dependencies: Vec<ArtifactDependency>,
    pub sources: Vec<SourceRecord>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SourceRecord {
    pub kind: String,
    pub key: Option<String>,
    /// The files of a local source or a workspace.
    pub files: Option<Digest>,
    /// As `%{source-info}` has it. Empty if the source could not say.
    pub info: Vec<Value>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Latest {
    pub key: String,
    /// Of the last build that ran to its end here.
    pub duration: Option<Duration>,
}

impl BuildRecord {
    /// `name` has the strong key.
    pub fn of(store: &Store, name: &ArtifactName) -> Option<Self> {
        store.record(&[BUILDS, name.project(), name.element(), name.key()])
    }
}

impl Latest {
    pub fn of(store: &Store, element: &Definition) -> Option<Self> {
        let name = ArtifactName::new(&element.project.name, &element.name, "");
        store.record(&[LATEST, name.project(), name.element()])
    }
}

/// Has a job that builds the element under `key`, or pulls it, leave a record.
pub(crate) fn recorded(job: Job, graph: &Arc<Graph>, id: ElementId, key: Option<Key>) -> Job {
    let (graph, work) = (graph.clone(), job.work);
    let work = move |context: &JobContext| {
        let start = Instant::now();
        let result = work(context);
        let (element, store) = (&graph[id], &context.cache.store);
        let noted = match (&result, key) {
            (Ok(Outcome::Built(artifact)), _) => {
                note(context, &graph, id, artifact, true, Some(start.elapsed()))
            }
            (Ok(Outcome::Reused(artifact)), _) => note(context, &graph, id, artifact, true, None),
            (Ok(Outcome::Pulled(artifact)), _) if artifact.weak_key.parse().ok() == element.keys.weak => {
                note(context, &graph, id, artifact, false, None)
            }
            (Err(error), Some(key)) if !error.has_reason(Reason::CachedFailure) => {
                let name = artifact_name(&element.definition, key);
                let cached =
                    Shelf::ALL.into_iter().filter_map(|shelf| store.read_artifact(shelf, &name).ok()?);
                cached
                    .filter(|it| !it.success)
                    .take(1)
                    .try_for_each(|it| note(context, &graph, id, &it, true, None))
            }
            _ => Ok(()),
        };
        if let Err(error) = noted {
            context.reporter.warn(&format!("Could not record the build: {}", error.message));
        }
        result
    };
    Job { work: Arc::new(work), ..job }
}

fn note(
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
    store.put_record(&[BUILDS, name.project(), name.element(), name.key()], &record)?;
    let duration = duration.or_else(|| Latest::of(store, element)?.duration);
    Ok(store.put_record(
        &[LATEST, name.project(), name.element()],
        &Latest { key: name.key().to_owned(), duration },
    )?)
}
