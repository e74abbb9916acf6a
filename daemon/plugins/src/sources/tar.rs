//! `tar`: a downloaded archive, unpacked.

use std::path::Path;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_fetch::FetchError;
use bstd_store::Tree;
use serde_json::Value;

use super::download::{Downloadable, Unpack};
use crate::{Source, SourceJob, SourceSetup};

#[derive(Clone)]
struct Tar {
    base_dir: String,
}

pub(super) fn configure(setup: &SourceSetup) -> Result<Box<dyn Source>> {
    let base_dir = setup.config.opt_str("base-dir")?.unwrap_or("*").to_owned();
    Downloadable::configure(setup, &["base-dir"], Tar { base_dir })
}

impl Unpack for Tar {
    fn settings(&self) -> Vec<(&'static str, Value)> {
        vec![("base_dir", self.base_dir.as_str().into())]
    }

    fn unpack(&self, file: &Path, job: &SourceJob) -> Result<Tree> {
        let tree = bstd_fetch::unpack_tar(job.store, file, &self.base_dir, job.archive_limits, &|| {
            job.cancel.is_cancelled()
        });
        job.cancel.check()?;
        tree.map_err(|cause| {
            let error = Error::new(Domain::Source, cause.to_string());
            let FetchError::OverLimit(excess) = cause else { return error };
            let hint =
                format!("To unpack it, raise '{}' under 'archive-limits' in bstd.yaml.", excess.setting());
            error.reason(Reason::ArchiveTooLarge).hint(hint)
        })
    }
}
