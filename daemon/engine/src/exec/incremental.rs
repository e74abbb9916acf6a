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

use crate::cache::state_folders::{LockedStateFolder, ROOTS_FILE, StateFolder, failed};
use crate::cache::{CacheAccess, ProjectElement};

/// A command's root as it was staged, and with the mtimes that the command saw.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Roots {
    staged: Digest,
    #[serde(rename = "dated")]
    with_mtimes: Digest,
}

/// An element's state, for as long as one build has it.
pub(crate) struct IncrementalState {
    locked: LockedStateFolder,
    /// Absolute paths in the sandbox, each with the setting that grants it.
    folders: Vec<(String, Scalar)>,
    build_root: PathBuf,
    /// Those of the last build's commands, which this build's replace one by one; and how many it has.
    roots: RefCell<(Vec<Roots>, usize)>,
}

impl IncrementalState {
    /// Waits until no other build has it. `None` if no folder is granted.
    pub fn lock(
        access: CacheAccess,
        place: ProjectElement,
        state_folders: &[Scalar],
        settings: &Settings,
    ) -> Result<Option<Self>> {
        if state_folders.is_empty() {
            return Ok(None);
        }
        let folders =
            state_folders.iter().map(|it| Ok((resolve(it, settings)?, it.clone()))).collect::<Result<_>>()?;
        let store = &access.cache.store;
        let locked = StateFolder::of(store, place)?.lock(access.cancel, access.reporter)?;

        let noted = fs::read(locked.folder.join(ROOTS_FILE)).ok();
        let roots = noted.and_then(|bytes| serde_json::from_slice::<Vec<Roots>>(&bytes).ok());
        let known = |roots: &Roots| {
            [roots.staged, roots.with_mtimes].iter().all(|root| store.load_tree(root).is_ok())
        };
        let roots = roots.filter(|roots| roots.iter().all(known));
        // Without them there is no telling which files have changed.
        if roots.is_none() {
            locked.remove()?;
        }
        locked.create()?;
        let build_root = settings.variable("build-root").into();
        Ok(Some(Self { locked, folders, build_root, roots: RefCell::new((roots.unwrap_or_default(), 0)) }))
    }

    /// Has `run` run the action with the state in place, and leaves no trace of it in the result.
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
            let made = Path::new(&mount.path).ancestors().filter_map(Path::to_str);
            let _ = made
                .take_while(|path| action.root.get(path).is_none())
                .try_for_each(|path| output.remove(path, false));
        }
        store.save_tree(&output)?;
        Ok((exit_code, output))
    }

    /// Staged files all have one mtime, so those that have changed since the last build get the present.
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
        let noted = Roots { staged: store.save_tree(staged)?, with_mtimes: store.save_tree(&with_mtimes)? };
        match roots.get_mut(*position) {
            Some(last) => *last = noted,
            None => roots.push(noted),
        }
        *position += 1;
        let file = self.locked.folder.join(ROOTS_FILE);
        let write = || fs::write(&file, serde_json::to_vec(roots)?);
        write().map_err(failed(&file))?;
        Ok(with_mtimes)
    }

    fn mount(&self, root: &mut Tree, path: &str, setting: &Scalar) -> Result<Mount> {
        let refuse = |problem: &dyn std::fmt::Display| {
            Error::invalid(&setting.at, format!("'{path}' cannot hold state: {problem}"))
        };
        let real =
            format!("/{}", root.create_directory_through_symlinks(path).map_err(|error| refuse(&error))?);
        if !Path::new(&real).starts_with(&self.build_root) && !root.directory(&real)?.is_empty() {
            return Err(refuse(&"dependencies have files there"));
        }
        let host_path = self.locked.folder.join(format!("{:.16}", Key::of_bytes(path.as_bytes())));
        fs::create_dir_all(&host_path).map_err(failed(&host_path))?;
        Ok(Mount { host_path, path: real })
    }
}

/// A relative path starts from the build root.
fn resolve(setting: &Scalar, settings: &Settings) -> Result<String> {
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
