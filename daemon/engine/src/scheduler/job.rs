//! A job, whatever it does, and how it can end.

use std::path::PathBuf;
use std::sync::Arc;

use bstd_base::{Result, Subject};
use bstd_graph::Definition;
use bstd_store::Artifact;
use serde_json::{Map, Value};

use super::context::JobContext;
use crate::event::ReusedResult;

/// A unit of work for one element.
#[derive(Clone)]
pub(crate) struct Job {
    /// The folder for its log, relative to the log directory.
    pub log_folder: PathBuf,
    pub subject: Subject,
    /// The name under which requests share this job. Jobs of one kind and cache with equal names must give
    /// equal results.
    pub shared_as: Option<String>,
    /// The job's body. It may be called again after a temporary failure.
    pub work: Work,
}

pub(crate) type Work = Arc<dyn Fn(&JobContext) -> Result<Outcome> + Send + Sync>;

/// The result of a job that did not fail.
#[derive(Clone)]
pub(crate) enum Outcome {
    Done,
    Built(Arc<Artifact>),
    /// Built from the action cache, with no command run.
    Reused(Arc<Artifact>, ReusedResult),
    /// Another request or process built it in the meantime.
    Found(Arc<Artifact>),
    Pulled(Arc<Artifact>),
    Tracked(Vec<ChangedRef>),
    /// A push that left out a server which is unreachable or full.
    NotPushed,
    Skipped(&'static str),
}

impl Outcome {
    pub fn artifact(&self) -> Option<&Artifact> {
        match self {
            Self::Built(it) | Self::Reused(it, _) | Self::Found(it) | Self::Pulled(it) => Some(it),
            Self::Done | Self::Tracked(_) | Self::NotPushed | Self::Skipped(_) => None,
        }
    }

    /// Why there was nothing to do, if so.
    pub fn skip_reason(&self) -> Option<&'static str> {
        match self {
            Self::Found(_) => Some("The artifact is cached already"),
            Self::NotPushed => Some("Not pushed to every remote"),
            Self::Skipped(reason) => Some(reason),
            Self::Done | Self::Built(_) | Self::Reused(..) | Self::Pulled(_) | Self::Tracked(_) => None,
        }
    }
}

/// What tracking changed for one source.
#[derive(Clone)]
pub struct ChangedRef {
    pub element: Arc<str>,
    /// The source's index in the element.
    pub position: usize,
    pub kind: String,
    /// The keys that differ, as they were and as they are.
    pub old: Map<String, Value>,
    pub new: Map<String, Value>,
    pub files: Vec<PathBuf>,
}

pub(crate) fn log_folder(element: &Definition) -> PathBuf {
    PathBuf::from(&element.project.name).join(element.normal_name())
}
