//! What an element's build read, for the queries that are answered from traces.

use std::fmt;

use bstd_executor::{Recording, SeenPath};
use bstd_graph::ElementId;
use bstd_store::ArtifactName;

use crate::cache::build_reports::BuildReport;
use crate::cache::traces::TracedBuilds;
use crate::request::Pipeline;

/// Why it is not known what an element's build read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MissingTrace {
    /// It runs no commands, or only integration commands.
    NoCommands,
    NoTrace,
    /// Only builds with other keys have traces.
    Outdated,
    /// Some of its commands have no trace.
    Incomplete,
    Expired,
}

impl fmt::Display for MissingTrace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoCommands => "has no trace, since it runs no commands of its own",
            Self::NoTrace => "has no trace",
            Self::Outdated => "has only the trace of an older build",
            Self::Incomplete => "has no trace of some of its commands",
            Self::Expired => "has a trace that has expired, or whose staged files have",
        })
    }
}

/// The paths that the build with an element's present key found in its sandbox.
pub(super) struct BuildReads {
    pub by_commands: Vec<SeenPath>,
    pub by_integration: Vec<SeenPath>,
    /// `None` if it had only integration commands.
    pub report: Option<BuildReport>,
}

impl BuildReads {
    pub fn of(pipeline: &Pipeline, id: ElementId) -> Result<Self, MissingTrace> {
        let (store, element) = (pipeline.request.store(), &pipeline.graph[id].definition);
        if !element.plugin.runs_commands() {
            return Err(MissingTrace::NoCommands);
        }
        let key = pipeline.key(id).map(|key| key.to_string()).unwrap_or_default();
        let name = ArtifactName::new(&element.project.name, &element.name, &key);
        let builds = TracedBuilds::of(store, &name);
        let build = match builds.that_made(&key) {
            None if builds.builds.is_empty() => return Err(MissingTrace::NoTrace),
            None => return Err(MissingTrace::Outdated),
            Some(build) if !build.is_complete => return Err(MissingTrace::Incomplete),
            Some(build) => build,
        };
        let report = BuildReport::of(store, &name).filter(|it| !it.layers.is_empty());
        if report.is_none() && build.commands.iter().any(|it| !it.is_integration) {
            return Err(MissingTrace::NoTrace);
        }
        let mut reads = Self { by_commands: Vec::new(), by_integration: Vec::new(), report };
        for command in &build.commands {
            let recording = Recording::load(store, &command.recording).ok_or(MissingTrace::Expired)?;
            let paths =
                if command.is_integration { &mut reads.by_integration } else { &mut reads.by_commands };
            paths.extend(recording.trace.paths());
        }
        Ok(reads)
    }
}
