//! The jobs of a command that failed.

use std::path::{Path, PathBuf};

use bstd_protocol::{ErrorReport, JobId, JobState, JobUpdate};
use serde::Serialize;

/// The failed jobs, in the order of their failures. One that starts again is taken off the list.
#[derive(Default, Serialize)]
pub struct FailedJobs(Vec<FailedJob>);

#[derive(Serialize)]
struct FailedJob {
    #[serde(flatten)]
    job: JobId,
    log_file: PathBuf,
    error: Option<ErrorReport>,
}

/// A command's error, as `--error-report` and `--json` give it.
#[derive(Serialize)]
pub struct CommandReport<'a> {
    #[serde(flatten)]
    pub error: &'a ErrorReport,
    #[serde(skip_serializing_if = "FailedJobs::is_empty")]
    pub failed_jobs: &'a FailedJobs,
}

impl FailedJobs {
    pub fn update(&mut self, update: &JobUpdate) {
        self.0.retain(|failed| !failed.is(&update.job));
        if update.state == JobState::Failed {
            let JobUpdate { job, log_file, error, .. } = update.clone();
            self.0.push(FailedJob { job, log_file, error });
        }
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn log_file(&self, job: &JobId) -> Option<&Path> {
        self.0.iter().find(|failed| failed.is(job)).map(|failed| failed.log_file.as_path())
    }
}

impl FailedJob {
    /// Ignores the key, which a retry in non-strict mode may change.
    fn is(&self, job: &JobId) -> bool {
        self.job.action == job.action && self.job.element == job.element
    }
}
