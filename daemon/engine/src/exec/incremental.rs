//! Folders that persist between an element's builds, for tools that keep state of their own.

use std::cell::RefCell;
use std::fs;
use std::path::{Path, PathBuf};

use bstd_base::{Error, Key, Result, normalize};
use bstd_executor::{Action, Mount};
use bstd_format::{Mapping, Scalar};
use bstd_plugins::Settings;
use bstd_store::{Digest, Store, Timestamp, Tree};
use serde::{Deserialize, Serialize};

use crate::cache::state_folders::{LockedStateFolder, ROOTS_FILE, StateFolder, state_error};
use crate::cache::{CacheAccess, ProjectElement};

/// A command's root as it was staged, and with the mtimes that the command saw.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Roots {
    staged: Digest,
    #[serde(rename = "dated")]
    with_mtimes: Digest,
}

/// An element's state folders, locked for one build.
pub(crate) struct IncrementalState {
    locked: LockedStateFolder,
    /// The folders' absolute paths in the sandbox, each with the `bstd.yaml` setting that names it.
    folders: Vec<(String, Scalar)>,
    build_root: PathBuf,
    /// The roots of the last build's commands, which this build replaces one by one; and how many it has
    /// replaced.
    roots: RefCell<(Vec<Roots>, usize)>,
}

impl IncrementalState {
    /// Locks the element's state, waiting for any other build of it. `None` if `state_folders` is empty.
    pub fn lock(
        access: CacheAccess,
        element: ProjectElement,
        state_folders: &[Scalar],
        settings: &Settings,
    ) -> Result<Option<Self>> {
        if state_folders.is_empty() {
            return Ok(None);
        }
        let folders = state_folders
            .iter()
            .map(|it| Ok((resolve_folder(it, settings)?, it.clone())))
            .collect::<Result<_>>()?;
        let store = &access.cache.store;
        let locked = StateFolder::of(store, element)?.lock(access.cancel, access.reporter)?;

        let recorded = fs::read(locked.folder.join(ROOTS_FILE)).ok();
        let roots = recorded.and_then(|bytes| serde_json::from_slice::<Vec<Roots>>(&bytes).ok());
        let is_stored = |roots: &Roots| {
            [roots.staged, roots.with_mtimes].iter().all(|root| store.load_tree(root).is_ok())
        };
        let roots = roots.filter(|roots| roots.iter().all(is_stored));
        // Without the last roots, changed files cannot be detected, so the state is unsafe to use.
        if roots.is_none() {
            locked.remove()?;
        }
        locked.create()?;
        let build_root = settings.variable("build-root").into();
        Ok(Some(Self { locked, folders, build_root, roots: RefCell::new((roots.unwrap_or_default(), 0)) }))
    }

    /// Calls `run` with the state folders mounted, and removes their mount points from the result.
    pub fn run_with(
        &self,
        store: &Store,
        action: &Action,
        run: impl FnOnce(&Action, Vec<Mount>) -> Result<(i32, Tree)>,
    ) -> Result<(i32, Tree)> {
        let mut root = self.with_mtimes(store, &action.root)?;
        let mounts = self.folders.iter().map(|(path, setting)| self.mount(&mut root, path, setting));
        let mounts = mounts.collect::<Result<Vec<_>>>()?;
        let (exit_code, mut output) = run(&Action { root, ..action.clone() }, mounts.clone())?;
        for mount in &mounts {
            let created = Path::new(&mount.path).ancestors().filter_map(Path::to_str);
            let _ = created
                .take_while(|path| action.root.get(path).is_none())
                .try_for_each(|path| output.remove(path, false));
        }
        store.save_tree(&output)?;
        Ok((exit_code, output))
    }

    /// Gives the files that changed since the last build the current time, since staged files all have one
    /// mtime.
    fn with_mtimes(&self, store: &Store, staged: &Tree) -> Result<Tree> {
        let (roots, position) = &mut *self.roots.borrow_mut();
        let mut with_mtimes = staged.clone();
        if let Some(last) = roots.get(*position) {
            let now = Timestamp::now();
            with_mtimes = store.load_tree(&last.with_mtimes)?;
            with_mtimes.replay(&store.load_tree(&last.staged)?.changes_to(staged), |_, file| {
                file.mtime.or(Some(now))
            })?;
        }
        let recorded =
            Roots { staged: store.save_tree(staged)?, with_mtimes: store.save_tree(&with_mtimes)? };
        match roots.get_mut(*position) {
            Some(last) => *last = recorded,
            None => roots.push(recorded),
        }
        *position += 1;
        let file = self.locked.folder.join(ROOTS_FILE);
        let write = || fs::write(&file, serde_json::to_vec(roots)?);
        write().map_err(state_error(&file))?;
        Ok(with_mtimes)
    }

    fn mount(&self, root: &mut Tree, path: &str, setting: &Scalar) -> Result<Mount> {
        let invalid = |problem: &dyn std::fmt::Display| {
            Error::invalid(&setting.at, format!("'{path}' cannot hold state: {problem}"))
        };
        let real =
            format!("/{}", root.create_directory_through_symlinks(path).map_err(|error| invalid(&error))?);
        if !Path::new(&real).starts_with(&self.build_root) && !root.directory(&real)?.is_empty() {
            return Err(invalid(&"dependencies have files there"));
        }
        let host_path = self.locked.folder.join(format!("{:.16}", Key::of_bytes(path.as_bytes())));
        fs::create_dir_all(&host_path).map_err(state_error(&host_path))?;
        Ok(Mount { host_path, path: real })
    }
}

/// Expands a state folder's setting to an absolute path. A relative one starts from the build root.
fn resolve_folder(setting: &Scalar, settings: &Settings) -> Result<String> {
    let mut unexpanded = Mapping::default();
    unexpanded.insert("folder", setting.clone());
    let expanded = settings.variables.expand(&unexpanded)?;
    let path = normalize(Path::new(settings.variable("build-root")).join(expanded.str("folder")?));
    for variable in ["build-root", "install-root"] {
        if Path::new(settings.variable(variable)).starts_with(&path) {
            let message = format!("'{}' cannot hold state: it would hide %{{{variable}}}", path.display());
            return Err(Error::invalid(&setting.at, message));
        }
    }
    Ok(path.to_string_lossy().into_owned())
}
