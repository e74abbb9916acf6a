//! Folders that persist between an element's builds, for tools that keep state of their own.

mod slots;

use std::cell::RefCell;
use std::fs;
use std::path::{Path, PathBuf};

use bstd_base::{Error, Key, Result, normalize};
use bstd_executor::{Action, Mount};
use bstd_format::{Mapping, Scalar};
use bstd_plugins::Settings;
use bstd_store::{Digest, Store, Timestamp, Tree};
use serde::{Deserialize, Serialize};
pub use slots::Owner;
pub(crate) use slots::Slot;
use slots::{Held, failed};

use crate::jobs::JobContext;
use crate::workspaces::Place;

const ROOTS_FILE: &str = "roots";

/// A command's root as it was staged, and with the mtimes that the command saw.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Roots {
    staged: Digest,
    dated: Digest,
}

/// An element's state, for as long as one build has it.
pub(crate) struct State {
    held: Held,
    /// Absolute paths in the sandbox, each with the setting that grants it.
    folders: Vec<(String, Scalar)>,
    build_root: PathBuf,
    /// Those of the last build's commands, which this build's replace one by one; and how many it has.
    roots: RefCell<(Vec<Roots>, usize)>,
}

impl State {
    /// Waits until no other build has it. `None` if no folder is granted.
    pub fn claim(
        context: &JobContext,
        place: Place,
        granted: &[Scalar],
        settings: &Settings,
    ) -> Result<Option<Self>> {
        if granted.is_empty() {
            return Ok(None);
        }
        let folders =
            granted.iter().map(|it| Ok((resolve(it, settings)?, it.clone()))).collect::<Result<_>>()?;
        let store = &context.cache.store;
        let held = Slot::of(store, place)?.hold(&context.cancel, &context.reporter)?;

        let noted = fs::read(held.folder.join(ROOTS_FILE)).ok();
        let roots = noted.and_then(|bytes| serde_json::from_slice::<Vec<Roots>>(&bytes).ok());
        let known =
            |roots: &Roots| [roots.staged, roots.dated].iter().all(|root| store.load_tree(root).is_ok());
        let roots = roots.filter(|roots| roots.iter().all(known));
        // Without them there is no telling which files have changed.
        if roots.is_none() {
            held.remove()?;
        }
        held.create()?;
        let build_root = settings.variable("build-root").into();
        Ok(Some(Self { held, folders, build_root, roots: RefCell::new((roots.unwrap_or_default(), 0)) }))
    }

    /// Has `run` run the action with the state in place, and leaves no trace of it in the result.
    pub fn around(
        &self,
        store: &Store,
        action: &Action,
        run: impl FnOnce(&Action, Vec<Mount>) -> Result<(i32, Tree)>,
    ) -> Result<(i32, Tree)> {
        let mut root = self.dated(store, &action.root)?;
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
    fn dated(&self, store: &Store, staged: &Tree) -> Result<Tree> {
        let (roots, position) = &mut *self.roots.borrow_mut();
        let mut dated = staged.clone();
        if let Some(last) = roots.get(*position) {
            let now = Timestamp::now();
            dated = store.load_tree(&last.dated)?;
            dated.replay(&store.load_tree(&last.staged)?.changes_to(staged), |_, file| {
                file.mtime.or(Some(now))
            })?;
        }
        let noted = Roots { staged: store.save_tree(staged)?, dated: store.save_tree(&dated)? };
        match roots.get_mut(*position) {
            Some(last) => *last = noted,
            None => roots.push(noted),
        }
        *position += 1;
        let file = self.held.folder.join(ROOTS_FILE);
        let write = || fs::write(&file, serde_json::to_vec(roots)?);
        write().map_err(failed(&file))?;
        Ok(dated)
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
        let host_path = self.held.folder.join(format!("{:.16}", Key::of_bytes(path.as_bytes())));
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
