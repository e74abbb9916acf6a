//! Changing a project's record of its workspaces.

use std::path::Path;

use bstd_base::key::Fingerprint;
use bstd_base::{Domain, Error, Key, Result};
use bstd_graph::workspaces::Workspaces;
use bstd_store::{Shelf, Store};

use crate::user_file;

/// BuildStream must not continue from an incremental build, so those are noted in the cache.
const LAST_INCREMENTAL: &str = "workspace-builds";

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

/// An element of one copy of a project.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    /// The top-level project.
    pub project: &'a Path,
    /// The full name.
    pub element: &'a str,
}

impl Place<'_> {
    /// Fit to name a file.
    pub fn id(self) -> String {
        let id = Fingerprint::default()
            .add(self.project.as_os_str().as_encoded_bytes())
            .add(self.element)
            .finish();
        format!("{id:.32}")
    }

    /// The key of the build that the workspace's next one on `shelf` continues from.
    pub fn last_build(self, store: &Store, shelf: Shelf) -> Result<Option<String>> {
        Ok(match shelf {
            Shelf::Clean => {
                Workspaces::read(self.project)?.0.get(self.element).and_then(|it| it.last_build.clone())
            }
            Shelf::Incremental => store.record(&[LAST_INCREMENTAL, &self.id()]),
        })
    }

    pub fn set_last_build(self, store: &Store, shelf: Shelf, key: Option<Key>, umask: u32) -> Result<()> {
        let key = key.map(|key| key.to_string());
        match (shelf, &key) {
            (Shelf::Incremental, Some(key)) => Ok(store.put_record(&[LAST_INCREMENTAL, &self.id()], key)?),
            (Shelf::Incremental, None) => Ok(store.remove_records(&[LAST_INCREMENTAL, &self.id()])?),
            (Shelf::Clean, _) => update(self.project, umask, |workspaces| {
                if let Some(workspace) = workspaces.0.get_mut(self.element) {
                    workspace.last_build.clone_from(&key);
                }
            }),
        }
    }
}
