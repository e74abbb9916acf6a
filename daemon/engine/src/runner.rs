//! Answering the actions of one sandbox: from the action cache, or by running them.

use std::cell::Cell;

use bstd_base::{Key, Level, Result};
use bstd_executor::{Action, Backend, Mount};
use bstd_nested::Backing;
use bstd_store::{Entry, Shelf, Tree};
use parking_lot::Mutex;

use crate::execution::Execution;
use crate::incremental::State;
use crate::local_sandbox::{Completed, LocalSandbox};
use crate::reuse::{self, Integrations, Reuse};

const TAIL_BYTES: usize = 8 << 10;
/// Stands for the back end in the keys of results from a cluster.
const CLUSTER: &str = "cluster-1";

pub(crate) struct Runner<'a> {
    pub sandbox: LocalSandbox<'a>,
    /// Outside a job there is no log file, so a failed command's output goes into a message.
    pub logged: bool,
    /// Where the result belongs. Only clean results enter the action cache.
    pub shelf: Shelf,
    /// Every command runs, even one that integrates a known root.
    pub afresh: bool,
    pub reuse: Option<&'a Reuse>,
    pub state: Option<&'a State>,
    /// Of the socket that an element may ask for.
    pub backing: Backing,
    /// Runs the commands in place of the local sandbox.
    pub execution: Option<&'a Execution<'a>>,
    /// Whether any action has been asked for.
    pub was_used: Cell<bool>,
}

impl Runner<'_> {
    /// Returns the exit code, and the root that the command left.
    pub fn run(&self, action: &Action) -> Result<(i32, Tree)> {
        self.was_used.set(true);
        let store = &self.sandbox.cache.store;
        let execute =
            |action: &Action, mounts| self.execute(action, mounts, None).map(|it| (it.exit_code, it.root));
        let reuse = match (self.state, self.reuse) {
            (Some(state), _) => return state.around(store, action, execute),
            (None, None) => return execute(action, Vec::new()),
            (None, Some(reuse)) => reuse,
        };
        let key = self.key(action);
        if let Some(root) = reuse.find(store, key, &action.root) {
            return Ok((0, root));
        }
        let (exit_code, root) = execute(action, Vec::new())?;
        if exit_code == 0 {
            reuse.ran(key, &root);
        }
        Ok((exit_code, root))
    }

    /// As [`Self::run`]. If the commands do not look into `own_folder`, their result is kept without its contents, and
    /// serves every element that has the same root but for those.
    pub fn integrate(&self, action: &Action, own_folder: Option<&str>) -> Result<(i32, Tree)> {
        self.was_used.set(true);
        let (cache, store) = (self.sandbox.cache, &self.sandbox.cache.store);
        let with_own_folder = |mut root: Tree, contents: Tree| -> Result<Tree> {
            own_folder.map_or(Ok(()), |folder| root.insert(folder, Entry::Directory(contents)))?;
            Ok(root)
        };
        let exact = self.key(action);
        let shared_root = with_own_folder(action.root.clone(), Tree::default())?;
        let shared =
            reuse::shared_key(self.key(&Action { root: shared_root.clone(), ..action.clone() }), own_folder);

        let keeps_result = self.shelf == Shelf::Clean && !self.afresh;
        let _claim =
            keeps_result.then(|| cache.integrations.claim(shared, self.sandbox.cancel)).transpose()?;
        let find = |key, input| Integrations::find(store, key, input).filter(|_| !self.afresh);
        if let Some(root) = find(shared, &shared_root) {
            return Ok((0, with_own_folder(root, action.root.directory(own_folder.unwrap_or("/"))?)?));
        }
        if let Some(root) = find(exact, &action.root) {
            return Ok((0, root));
        }
        let Completed { exit_code, root, is_folder_unseen } = self.execute(action, Vec::new(), own_folder)?;
        match (keeps_result && exit_code == 0, is_folder_unseen) {
            (true, true) => {
                Integrations::keep(store, shared, &with_own_folder(root.clone(), Tree::default())?)?
            }
            (true, false) => Integrations::keep(store, exact, &root)?,
            (false, _) => {}
        }
        Ok((exit_code, root))
    }

    /// Whether a result came from [`Backend::Directories`].
    pub fn used_fallback(&self) -> bool {
        self.was_used.get() && self.execution.is_none() && self.sandbox.backend() == Backend::Directories
    }

    fn key(&self, action: &Action) -> Key {
        reuse::key(action, if self.execution.is_some() { CLUSTER } else { self.sandbox.backend().version() })
    }

    fn execute(
        &self,
        action: &Action,
        mounts: Vec<Mount>,
        watched_folder: Option<&str>,
    ) -> Result<Completed> {
        if let Some(execution) = self.execution {
            return execution.run(action).map(|(exit_code, root)| Completed {
                exit_code,
                root,
                is_folder_unseen: false,
            });
        }
        let (tail, reporter) = (Mutex::new(Vec::new()), self.sandbox.reporter);
        let completed =
            self.sandbox.run_logged(action, mounts, self.backing.clone(), watched_folder, &|bytes| {
                reporter.sink().output(bytes);
                let mut tail = tail.lock();
                tail.extend_from_slice(bytes);
                let excess = tail.len().saturating_sub(TAIL_BYTES);
                tail.drain(..excess);
            })?;
        if completed.exit_code != 0 && !self.logged {
            reporter.say(Level::Warning, "The command printed", Some(&String::from_utf8_lossy(&tail.lock())));
        }
        Ok(completed)
    }
}
