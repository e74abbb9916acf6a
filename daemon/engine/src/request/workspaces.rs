//! Changing a project's record of its workspaces.

use std::path::Path;

use bstd_base::{Domain, Error, Key, Result};
use bstd_graph::workspaces::Workspaces;
use bstd_store::{RefNamespace, Store};

use super::user_file;
use crate::cache::ProjectElement;
use crate::cache::records::WORKSPACE_BUILDS;

pub(crate) fn update(project: &Path, umask: u32, change: impl Fn(&mut Workspaces)) -> Result<()> {
    let file = Workspaces::file(project);
    let in_file = |error: Error| error.context(format!("Could not write {}", file.display()));
    std::fs::create_dir_all(file.parent().unwrap_or(project))
        .map_err(|error| in_file(Error::new(Domain::Stream, error.to_string())))?;
    let changed = |text: &str| {
        let mut workspaces = Workspaces::from_text(project, text)?;
        change(&mut workspaces);
        Ok(workspaces.to_text())
    };
    user_file::update(&file, umask, changed).map_err(in_file)
}

impl ProjectElement<'_> {
    /// The key of the build that the workspace's next build in `namespace` continues from.
    pub fn last_build(self, store: &Store, namespace: RefNamespace) -> Result<Option<String>> {
        Ok(match namespace {
            RefNamespace::Clean => {
                Workspaces::read(self.project)?.0.get(self.element).and_then(|it| it.last_build.clone())
            }
            RefNamespace::Incremental => store.record(&[WORKSPACE_BUILDS, &self.id()]),
        })
    }

    pub fn set_last_build(
        self,
        store: &Store,
        namespace: RefNamespace,
        key: Option<Key>,
        umask: u32,
    ) -> Result<()> {
        let key = key.map(|key| key.to_string());
        match (namespace, &key) {
            (RefNamespace::Incremental, Some(key)) => {
                Ok(store.put_record(&[WORKSPACE_BUILDS, &self.id()], key)?)
            }
            (RefNamespace::Incremental, None) => Ok(store.remove_records(&[WORKSPACE_BUILDS, &self.id()])?),
            (RefNamespace::Clean, _) => update(self.project, umask, |workspaces| {
                if let Some(workspace) = workspaces.0.get_mut(self.element) {
                    workspace.last_build.clone_from(&key);
                }
            }),
        }
    }
}
