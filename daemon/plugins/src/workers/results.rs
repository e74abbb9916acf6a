//! Results of load-time calls, kept on disk so that a restarted daemon seldom needs Python.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use bstd_base::Key;
use bstd_store::Store;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A file that has grown past this is started again.
const MAX_FILE_BYTES: usize = 32 << 20;

/// A call's result, with each question that it asked and a hash of the answer.
#[derive(Serialize, Deserialize)]
pub(crate) struct CachedCall {
    pub exchanges: Vec<(Value, String)>,
    pub result: Value,
}

/// One project's cached calls. The file has a line for each: the call's key, then JSON. The last line for a
/// key counts. Losing any of it costs only time.
pub struct PluginCallCache {
    store: Arc<Store>,
    name: String,
    records: OnceLock<RwLock<HashMap<Key, Arc<str>>>>,
}

impl PluginCallCache {
    pub fn new(store: Arc<Store>, project: &Path) -> Self {
        Self {
            store,
            name: Key::of_bytes(project.as_os_str().as_encoded_bytes()).to_string(),
            records: OnceLock::new(),
        }
    }

    fn path(&self) -> Option<PathBuf> {
        Some(self.store.private_dir().ok()?.join("plugins").join(&self.name))
    }

    fn records(&self) -> &RwLock<HashMap<Key, Arc<str>>> {
        self.records.get_or_init(|| {
            let path = self.path().unwrap_or_default();
            let mut text = fs::read_to_string(&path).unwrap_or_default();
            if text.len() > MAX_FILE_BYTES {
                text.clear();
                let _ = fs::remove_file(path);
            }
            let entry = |line: &str| {
                line.split_once(' ').and_then(|(key, record)| Some((key.parse().ok()?, record.into())))
            };
            RwLock::new(text.lines().filter_map(entry).collect())
        })
    }

    pub(crate) fn get(&self, key: Key) -> Option<CachedCall> {
        let text = self.records().read().get(&key)?.clone();
        serde_json::from_str(&text).ok()
    }

    pub(crate) fn put(&self, key: Key, record: &CachedCall) {
        let Ok(text) = serde_json::to_string(record) else { return };
        let appended = self.path().map(|path| {
            fs::create_dir_all(path.parent().unwrap_or(&path))?;
            File::options()
                .append(true)
                .create(true)
                .open(path)?
                .write_all(format!("{key} {text}\n").as_bytes())
        });
        if let Some(Err(error)) = appended {
            tracing::warn!("could not keep a plugin's result: {error}");
        }
        self.records().write().insert(key, text.into());
    }
}
