//! A run in a form that can stand in for a later one: what the command read, and what it changed.

use std::path::Path;

use bstd_store::proto::Message;
use bstd_store::{Digest, Entry, Store, Tree};
use bstd_treefs::{Changes, Difference, Trace};

use crate::Action;
use crate::error::Result;

/// Increase it whenever the stored form, or the meaning of a trace, changes. Other versions are not read.
const VERSION: u32 = 1;

/// The trace of a command that succeeded, and the paths that it removed.
#[derive(Message)]
pub struct Recording {
    #[prost(uint32, tag = "1")]
    version: u32,
    #[prost(message, required, tag = "2")]
    pub trace: Trace,
    #[prost(string, repeated, tag = "3")]
    removed: Vec<String>,
}

impl Recording {
    /// Stores a run that left `result`. Returns the digests of the recording and of the tree of what was written.
    /// `None` if laying the changes over the root would not give `result`.
    pub fn save(
        store: &Store,
        action: &Action,
        trace: Trace,
        result: &Tree,
    ) -> Result<Option<(Digest, Digest)>> {
        let untouched = action.result_if_untouched()?;
        let changes = Changes::between(&untouched, result);
        if changes.apply(&untouched).ok().as_ref() != Some(result) {
            return Ok(None);
        }
        let recording = Self { version: VERSION, trace, removed: changes.removed };
        Ok(Some((store.put_bytes(&recording.encode_to_vec())?, store.save_tree(&changes.written)?)))
    }

    /// `None` if it is missing, damaged or of another version.
    pub fn load(store: &Store, digest: &Digest) -> Option<Self> {
        let bytes = store.read(digest).ok()?;
        Self::decode(&*bytes).ok().filter(|it| it.version == VERSION && it.trace.is_well_formed())
    }

    /// `None` if the command would do the same in the root of `action`, which must otherwise equal the one that ran.
    pub fn first_difference(&self, action: &Action) -> Result<Option<Difference>> {
        Ok(self.trace.first_difference(&action.input_root()?))
    }

    /// The root that `action` would leave, if there is no [difference](Self::first_difference).
    pub fn replay(self, action: &Action, written: Tree) -> Result<Tree> {
        Ok(Changes { written, removed: self.removed }.apply(&action.result_if_untouched()?)?)
    }
}

impl Action {
    /// Whether all that the command can learn of its root passes through the file system. The network and the
    /// Remote Execution socket lead elsewhere, and captured mtimes are the clock's.
    pub fn is_traceable(&self) -> bool {
        !self.platform.network && self.platform.remote_apis_socket.is_none() && !self.capture_mtimes
    }

    /// The real paths of the folders that are captured, none inside another; each with whether it is emptied
    /// instead once the command has succeeded.
    pub fn captured_folders(&self) -> Result<Vec<(String, bool)>> {
        let resolved = self.output_folders().into_iter().map(|path| self.root.resolve(path));
        let mut paths = resolved.collect::<Result<Vec<_>, _>>()?;
        paths.sort_by(|a, b| Path::new(a).cmp(b.as_ref()));
        paths.dedup_by(|inner, outer| Path::new(inner).starts_with(outer));
        let emptied = self.cleanup.as_ref().map(|cleanup| self.root.resolve(&cleanup.folder)).transpose()?;
        Ok(paths.into_iter().map(|path| (path.clone(), emptied == Some(path))).collect())
    }

    /// The root that a command would leave by succeeding and doing nothing.
    fn result_if_untouched(&self) -> Result<Tree> {
        let mut root = self.root.clone();
        for (path, is_emptied) in self.captured_folders()? {
            let folder = if is_emptied { Tree::default() } else { root.directory(&path)?.as_captured(false) };
            root.insert(&path, Entry::Directory(folder))?;
        }
        Ok(root)
    }
}
