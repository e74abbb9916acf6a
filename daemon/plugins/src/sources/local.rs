//! `local` and `workspace`: files on this machine, keyed by their content.

use std::path::{Path, PathBuf};

use bstd_base::Result;
use bstd_files::Reader;
use bstd_format::Mapping;
use bstd_store::Tree;
use serde_json::Value;

use super::WORKSPACE;
use crate::api::source::SourceInfo;
use crate::{ExpectedPath, Source, SourceJob, SourceSetup};

struct Local {
    kind: &'static str,
    path: PathBuf,
    /// The path as source information shows it.
    shown: String,
    provenance: Option<Mapping>,
    /// What was hashed for the key, and the folder that its entries are in.
    hashed: Option<(Tree, PathBuf)>,
}

pub(super) fn configure(setup: &SourceSetup) -> Result<Box<dyn Source>> {
    setup.validate_keys(&["path"])?;
    let node = setup.config.scalar("path")?;
    Ok(Box::new(Local {
        kind: "local",
        path: ExpectedPath::Anything.project_path(setup.reader, &setup.project.directory, node)?,
        shown: node.text.to_string(),
        provenance: setup.provenance.cloned(),
        hashed: None,
    }))
}

/// The source for an open workspace. Unlike `local`, it keeps modification times, for `make`.
pub fn workspace(path: &Path) -> Box<dyn Source> {
    Box::new(Local {
        kind: WORKSPACE,
        path: path.to_owned(),
        shown: path.display().to_string(),
        provenance: None,
        hashed: None,
    })
}

impl Source for Local {
    fn unique_key(&mut self, reader: &Reader) -> Result<Option<Value>> {
        let Ok((path, kind)) = reader.resolve(&self.path) else { return Ok(None) };
        let tree = reader.tree(&path, self.kind == WORKSPACE)?;
        let key = tree.digest().hex().into();
        let folder = path.parent().filter(|_| !kind.is_dir()).unwrap_or(&path).to_owned();
        self.hashed = Some((tree, folder));
        Ok(Some(key))
    }

    fn local_path(&self) -> Option<&Path> {
        Some(&self.path)
    }

    fn local_files(&self) -> Option<&Tree> {
        self.hashed.as_ref().map(|(tree, _)| tree)
    }

    fn attributes(&self) -> Value {
        serde_json::json!({ "path": self.shown, "fullpath": self.path.to_string_lossy() })
    }

    fn is_cached(&self, _: &SourceJob) -> Result<bool> {
        Ok(true)
    }

    fn fetch(&self, _: &SourceJob, _: Option<&Tree>) -> Result<()> {
        Ok(())
    }

    fn stage(&self, job: &SourceJob, base: Tree) -> Result<Tree> {
        let Some((tree, folder)) = &self.hashed else { return Ok(base) };
        job.store.ingest(tree, folder)?;
        Ok(tree.clone())
    }

    fn info(&self, _: &SourceJob) -> Result<Vec<Value>> {
        let digest = self.hashed.as_ref().map(|(tree, _)| tree.digest().to_string());
        let info = SourceInfo {
            kind: self.kind,
            url: &self.shown,
            provenance: self.provenance.as_ref(),
            medium: self.kind,
            version_type: "cas-digest",
            version: digest.as_deref(),
            version_guess: None,
        };
        Ok(vec![info.to_json()])
    }
}
