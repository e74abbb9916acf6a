//! The local action cache: maps a command and its inputs to the root that it left.

use std::cell::RefCell;
use std::time::Duration;

use bstd_base::key::Fingerprint;
use bstd_base::{Key, Result};
use bstd_executor::{Action, Platform, Writable};
use bstd_store::{ArtifactName, Change, Digest, Entry, Store, Tree};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::cache::records::{ACTIONS, INTEGRATION_TRACES, INTEGRATIONS, TRACES};
use crate::cache::traces::TracedCommand;

const MAX_KEYS_PER_RECORD: usize = 64;

/// The version of the encoding that [`key`] hashes. Increase it whenever that changes.
const KEY_VERSION: u32 = 2;

/// Hashes all that an action's result depends on. `backend` names what runs it, with a version.
pub(crate) fn key(action: &Action, backend: &str) -> Key {
    let Action {
        root,
        arguments,
        environment,
        working_directory,
        writable,
        platform,
        capture_mtimes,
        cleanup,
    } = action;
    let Platform { os, arch, uid, gid, network, remote_apis_socket, may_update_action_cache } = platform;
    let writable = match writable {
        Writable::Root => None,
        Writable::Folders(folders) => Some(folders),
    };
    let encoding = json!({
        "version": KEY_VERSION,
        "backend": backend,
        "root": root.digest(),
        "arguments": arguments,
        // In the order that the command sees.
        "environment": environment,
        "working-directory": working_directory,
        "writable-folders": writable,
        "platform": [os, arch, uid, gid, network, remote_apis_socket, may_update_action_cache],
        "capture-mtimes": capture_mtimes,
        "cleanup": cleanup.as_ref().map(|cleanup| &cleanup.folder),
    });
    Key::of_bytes(encoding.to_string().as_bytes())
}

/// The key of a result that does not depend on the contents of `unseen_folder`.
pub(crate) fn shared_key(key: Key, unseen_folder: Option<&str>) -> Key {
    unseen_folder.map_or(key, |folder| Fingerprint::default().add(key).add(folder).finish())
}

/// Loads a result if its files are local. Those that it shares with `input` may be on a storage service.
fn load_result(store: &Store, root: &Digest, input: &Tree) -> Option<Tree> {
    let result = store.load_tree(root).ok()?;
    let is_local = |change: &Change| {
        change.after.as_ref().and_then(Entry::as_file).is_none_or(|file| store.reuse_blob(&file.digest))
    };
    (store.has_tree(root) || input.changes_to(&result).iter().all(is_local)).then_some(result)
}

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    root: Digest,
    /// The log of the build that ran the command.
    log: Option<Digest>,
    /// The keys of the artifacts made from this result. A rebuild of one of them bypasses the record.
    keys: Vec<String>,
    /// How long the command ran. Records of version 0.1 lack it.
    #[serde(default)]
    duration: Duration,
    /// Whether the result came from the trace of a run in another root.
    #[serde(default)]
    is_by_reads: bool,
}

/// The earlier build whose result a build took.
#[derive(Clone, Debug)]
pub(crate) struct ReuseOrigin {
    /// The strong key of its artifact.
    pub key: String,
    pub log: Digest,
    /// How long its commands ran.
    pub saved: Duration,
    /// Whether files were staged that differ from its own, and that it did not read.
    pub is_by_reads: bool,
}

/// The action cache for one build. It finds only results of the same element's earlier builds.
pub(crate) struct ActionCache {
    artifact: ArtifactName,
    actions: RefCell<Vec<(Key, Record)>>,
}

impl ActionCache {
    pub fn new(artifact: ArtifactName) -> Self {
        Self { artifact, actions: RefCell::default() }
    }

    /// Makes sure that the element's next build runs its commands. Its integration commands are shared with
    /// other elements, so those of all are forgotten.
    pub fn forget(store: &Store, artifact: &ArtifactName) -> Result<()> {
        for (shared, own) in [(INTEGRATIONS, ACTIONS), (INTEGRATION_TRACES, TRACES)] {
            store.remove_records(&[shared])?;
            store.remove_records(&[own, artifact.project(), artifact.element()])?;
        }
        Ok(())
    }

    /// The strong keys of the artifacts that were made from the results which are recorded for an element.
    pub fn artifact_keys(store: &Store, element: &ArtifactName) -> Vec<String> {
        let names = store.record_names_below(&[ACTIONS, element.project(), element.element()]);
        let read =
            |names: Vec<String>| store.record::<Record>(&Vec::from_iter(names.iter().map(String::as_str)));
        names.unwrap_or_default().into_iter().filter_map(read).flat_map(|record| record.keys).collect()
    }

    fn record_names<'a>(&'a self, action: &'a str) -> [&'a str; 4] {
        [ACTIONS, self.artifact.project(), self.artifact.element(), action]
    }

    pub fn find(&self, store: &Store, action: Key, input: &Tree) -> Option<Tree> {
        let record: Record = store.record(&self.record_names(&action.to_string()))?;
        let is_new = record.keys.iter().all(|key| key != self.artifact.key());
        let root = is_new.then(|| load_result(store, &record.root, input))??;
        self.actions.borrow_mut().push((action, record));
        Some(root)
    }

    pub fn add_result(&self, action: Key, root: &Tree, duration: Duration) {
        self.actions.borrow_mut().push((
            action,
            Record { root: root.digest(), log: None, keys: Vec::new(), duration, is_by_reads: false },
        ));
    }

    /// Adds a result that came from the trace of `command`.
    pub fn add_replayed(&self, store: &Store, action: Key, root: &Tree, command: TracedCommand) {
        let TracedCommand { log, artifact_key, duration, .. } = command;
        // A record of this very action tells whether the traced run had an equal root.
        let known = store.record(&self.record_names(&action.to_string()));
        let record = known
            .filter(|it: &Record| it.root == root.digest() && it.keys.first() == Some(&artifact_key))
            .unwrap_or_else(|| Record {
                root: root.digest(),
                log,
                keys: vec![artifact_key],
                duration,
                is_by_reads: true,
            });
        self.actions.borrow_mut().push((action, record));
    }

    /// The build that ran the commands, if every one was reused.
    pub fn origin(&self) -> Option<ReuseOrigin> {
        let actions = self.actions.borrow();
        let (_, last) = actions.last().filter(|_| actions.iter().all(|(_, record)| record.log.is_some()))?;
        Some(ReuseOrigin {
            key: last.keys.first()?.clone(),
            log: last.log?,
            saved: actions.iter().map(|(_, record)| record.duration).sum(),
            is_by_reads: actions.iter().any(|(_, record)| record.is_by_reads),
        })
    }

    /// Writes this build's results to the cache. Call it only when the whole build has succeeded.
    pub fn publish(&self, store: &Store, log: Digest) -> Result<()> {
        for (action, mut record) in self.actions.take() {
            record.log.get_or_insert(log);
            record.keys.push(self.artifact.key().to_owned());
            if record.keys.len() > MAX_KEYS_PER_RECORD {
                record.keys.remove(1);
            }
            store.put_record(&self.record_names(&action.to_string()), &record)?;
        }
        Ok(())
    }
}

/// The results of integration commands. They belong to no one element, so all share them.
pub(crate) struct IntegrationCache;

impl IntegrationCache {
    pub fn find(store: &Store, action: Key, input: &Tree) -> Option<Tree> {
        load_result(store, &store.record(&[INTEGRATIONS, &action.to_string()])?, input)
    }

    pub fn find_traced(store: &Store, action: Key) -> Option<TracedCommand> {
        store.record(&[INTEGRATION_TRACES, &action.to_string()])
    }

    pub fn insert_traced(store: &Store, action: Key, command: &TracedCommand) -> Result<()> {
        Ok(store.put_record(&[INTEGRATION_TRACES, &action.to_string()], command)?)
    }

    pub fn insert(store: &Store, action: Key, root: &Tree) -> Result<()> {
        Ok(store.put_record(&[INTEGRATIONS, &action.to_string()], &store.save_tree(root)?)?)
    }
}

#[cfg(test)]
mod tests {
    use bstd_executor::Backend;

    use super::*;

    #[test]
    fn a_key_has_a_fixed_encoding_that_covers_the_back_end() {
        let action = Action {
            root: Tree::default(),
            arguments: vec!["true".into()],
            environment: vec![("A".into(), "1".into())],
            working_directory: "/".into(),
            writable: Writable::Root,
            platform: Platform::default(),
            capture_mtimes: false,
            cleanup: None,
        };
        let encoding = format!(
            r#"{{"version":2,"backend":"fuse-1","root":"{}","arguments":["true"],"environment":[["A","1"]],{}"#,
            Digest::of(b""),
            r#""working-directory":"/","writable-folders":null,"platform":["","",null,null,false,null,false],"capture-mtimes":false,"cleanup":null}"#
        );
        assert_eq!(key(&action, Backend::Fuse.version()), Key::of_bytes(encoding.as_bytes()));
        assert_ne!(key(&action, Backend::Fuse.version()), key(&action, Backend::Directories.version()));
    }
}
