//! Runs an action on a Remote Execution [`Cluster`], and brings its outputs into the store.
//!
//! [`Cluster::run`] goes through these steps:
//! 1. `action_cache` asks for a cached result. A successful one whose outputs still exist ends the call.
//! 2. `submission` uploads the inputs and sends the action. It sends it again if the cluster lost an input,
//!    was unavailable, or wants the command's fields sorted.
//! 3. `operation` waits for the result, and reconnects if the stream breaks.
//! 4. The output folders and logs are downloaded, and returned as an [`Answer`].
//!
//! If a server goes away during any step, `restart` waits for it to come back.
//!
//! Invariants:
//! - A command that fails is an [`Answer`] with its exit code. A failure of the cluster is an error.
//! - A cached failure is run again, unless the cluster ignores `skip_cache_lookup`.

mod action_cache;
mod operation;
mod restart;
mod submission;

use std::sync::Arc;

use bstd_store::Digest;
use bstd_store::proto::{self, ActionResult, Message, OutputDirectory};

use crate::error::parse_digest;
use crate::{Content, RemoteError, Result, Server, Transfer};

/// The services that run actions. They may all be one server.
pub struct Cluster {
    pub execution: Arc<Server>,
    pub storage: Arc<Server>,
    pub action_cache: Option<Arc<Server>>,
}

/// The result of a command that a cluster ran. All that it names is in the store.
#[derive(Debug)]
pub struct Answer {
    pub exit_code: i32,
    /// Output paths, each with its root directory.
    pub directories: Vec<(String, Digest)>,
    /// Standard output, then standard error.
    pub printed: [Digest; 2],
    pub was_cached: bool,
    /// Why the action cache was passed over, if it did not answer.
    pub action_cache_error: Option<RemoteError>,
}

impl Cluster {
    pub fn without_action_cache(&self) -> Self {
        Self { execution: self.execution.clone(), storage: self.storage.clone(), action_cache: None }
    }

    /// Runs an action that is in the store, and whose command also needs `trees`. A cached result is used
    /// unless `skip_cache_lookup` is set, or it is a failure, or its outputs have expired.
    pub fn run(
        &self,
        transfer: &Transfer,
        action: Digest,
        trees: &[Digest],
        skip_cache_lookup: bool,
    ) -> Result<Answer> {
        self.across_restarts(transfer, || self.run_once(transfer, action, trees, skip_cache_lookup))
    }

    fn run_once(
        &self,
        transfer: &Transfer,
        action: Digest,
        trees: &[Digest],
        mut skip_cache_lookup: bool,
    ) -> Result<Answer> {
        let cache = self.action_cache.as_ref().filter(|_| !skip_cache_lookup);
        let cached = match cache.map_or(Ok(None), |cache| cache.action_result(transfer, action)) {
            Err(error) if error.is_temporary() => {
                let answer = self.without_action_cache().run(transfer, action, trees, false)?;
                return Ok(Answer { action_cache_error: Some(error), ..answer });
            }
            cached => cached?,
        };
        if let Some(result) = cached {
            match self.collect_cached(transfer, &result)? {
                Some(answer) => return Ok(answer),
                None => skip_cache_lookup = true,
            }
        }
        let (mut result, was_cached) = self.submit(transfer, action, trees, skip_cache_lookup)?;
        if was_cached && !skip_cache_lookup {
            match self.collect_cached(transfer, &result)? {
                Some(answer) => return Ok(answer),
                None => (result, _) = self.submit(transfer, action, trees, true)?,
            }
        }
        self.collect(transfer, &result)
    }

    fn collect_cached(&self, transfer: &Transfer, result: &ActionResult) -> Result<Option<Answer>> {
        if result.exit_code != 0 {
            return Ok(None);
        }
        match self.collect(transfer, result) {
            Err(RemoteError::Missing(_)) => Ok(None),
            outcome => outcome.map(|answer| Some(Answer { was_cached: true, ..answer })),
        }
    }

    fn collect(&self, transfer: &Transfer, result: &ActionResult) -> Result<Answer> {
        let stream = |digest: &Option<proto::Digest>, raw: &[u8]| match proto::digest_if_set(digest) {
            Some(digest) => parse_digest(Some(digest)),
            None => Ok(transfer.store.put_bytes(raw)?),
        };
        let printed = [
            stream(&result.stdout_digest, &result.stdout_raw)?,
            stream(&result.stderr_digest, &result.stderr_raw)?,
        ];
        let directory = |output: &OutputDirectory| Ok((output.path.clone(), self.root_of(transfer, output)?));
        let directories: Vec<_> = result.output_directories.iter().map(directory).collect::<Result<_>>()?;
        let trees = directories.iter().map(|(_, root)| *root).collect();
        self.storage.download(transfer, &Content { blobs: printed.to_vec(), trees })?;
        Ok(Answer {
            exit_code: result.exit_code,
            directories,
            printed,
            was_cached: false,
            action_cache_error: None,
        })
    }

    /// The digest of an output's root directory. An older server gives only a `Tree` message, whose
    /// directories it need not have as blobs, so those are stored here.
    fn root_of(&self, transfer: &Transfer, output: &OutputDirectory) -> Result<Digest> {
        if let Some(root) = proto::digest_if_set(&output.root_directory_digest) {
            return parse_digest(Some(root));
        }
        let (store, digest) = (&transfer.store, parse_digest(output.tree_digest.as_ref())?);
        self.storage.download(transfer, &Content { blobs: vec![digest], trees: Vec::new() })?;
        let tree = proto::Tree::decode(&*store.read(&digest)?)
            .map_err(|error| RemoteError::Corrupt(format!("tree {digest}: {error}")))?;
        for child in &tree.children {
            store.put_bytes(&child.encode_to_vec())?;
        }
        Ok(store.put_bytes(&tree.root.unwrap_or_default().encode_to_vec())?)
    }
}

#[cfg(test)]
mod tests {
    use bstd_store::{Store, Tree};

    use super::*;
    use crate::{Endpoint, ServerPool};

    #[test]
    fn a_result_may_have_a_tree_message_and_inline_output() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let mut made = Tree::default();
        made.create_directory("a/b").unwrap();
        let message = |path| proto::Directory::decode(&*made.directory(path).unwrap().encode()).unwrap();
        let tree = proto::Tree { root: Some(message("/")), children: vec![message("a"), message("a/b")] };
        let tree_digest = Some(store.put_bytes(&tree.encode_to_vec()).unwrap().into());
        let result = ActionResult {
            output_directories: vec![OutputDirectory {
                path: "out".into(),
                tree_digest,
                ..Default::default()
            }],
            stderr_raw: b"said".to_vec(),
            ..Default::default()
        };

        let absent = ServerPool::default().get(&Endpoint::default());
        let cluster = Cluster { execution: absent.clone(), storage: absent, action_cache: None };
        let answer = cluster.collect(&Transfer::new(store.clone()), &result).unwrap();
        assert_eq!(answer.directories, [("out".to_owned(), made.digest())]);
        assert!(store.has_tree(&made.digest()));
        assert_eq!(store.read(&answer.printed[1]).unwrap(), b"said");
    }
}
