//! `remote`: a downloaded file, as it is.

use std::path::Path;

use bstd_base::{Reason, Result};
use bstd_store::{Entry, File, Tree};
use serde_json::Value;

use super::download::{Downloadable, Unpack};
use crate::{Source, SourceJob, SourceSetup};

#[derive(Clone)]
struct Remote {
    filename: String,
    executable: bool,
}

pub(super) fn configure(setup: &SourceSetup) -> Result<Box<dyn Source>> {
    let config = setup.config;
    let url = setup.project.aliases.translate(config.str("url")?);
    let filename = config.opt_str("filename")?.or(url.rsplit('/').next()).unwrap_or_default();
    if filename.contains('/') {
        return Err(setup
            .error("The filename cannot have directories in it")
            .reason(Reason::FilenameContainsDirectory));
    }
    let remote =
        Remote { filename: filename.to_owned(), executable: config.boolean_or("executable", false)? };
    Downloadable::configure(setup, &["filename", "executable"], remote)
}

impl Unpack for Remote {
    fn settings(&self) -> Vec<(&'static str, Value)> {
        vec![("filename", self.filename.as_str().into()), ("executable", self.executable.into())]
    }

    fn unpack(&self, file: &Path, job: &SourceJob) -> Result<Tree> {
        let file = File { digest: job.store.put_file(file)?, executable: self.executable, mtime: None };
        let mut tree = Tree::default();
        tree.insert(&self.filename, Entry::File(file))?;
        Ok(tree)
    }
}
