//! Removing the records of what has expired.

use bstd_base::Result;
use bstd_store::{ArtifactName, Digest, Shelf, Store};
use serde::Deserialize;

use crate::history::{self, Latest};
use crate::{execution, fallback_builds, reuse};

/// A record of an action's result, as far as it names a blob.
#[derive(Deserialize)]
#[serde(untagged)]
enum ActionResult {
    Bare(Digest),
    Detailed { root: Digest },
}

pub(super) fn sweep(store: &Store) -> Result<()> {
    for kind in [reuse::BUILDS, reuse::INTEGRATIONS, bstd_nested::RECORDS] {
        keep_only(store, kind, |names| {
            store.record(names).is_some_and(|(ActionResult::Bare(root) | ActionResult::Detailed { root })| {
                store.has_blob(&root)
            })
        })?;
    }
    for kind in [history::BUILDS, execution::RECORDS, fallback_builds::RECORDS] {
        keep_only(store, kind, |names| {
            let [_, project, element, key] = names else { return false };
            // `why` compares with the last build, even one that has expired.
            let is_latest =
                store.record(&[history::LATEST, project, element]).is_some_and(|it: Latest| it.key == *key);
            let name = names[1..].join("/").parse::<ArtifactName>();
            is_latest
                || name
                    .is_ok_and(|name| Shelf::ALL.iter().any(|shelf| store.named_at(*shelf, &name).is_some()))
        })?;
    }
    Ok(())
}

fn keep_only(store: &Store, kind: &str, is_of_use: impl Fn(&[&str]) -> bool) -> Result<()> {
    for names in store.record_names(kind)? {
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        if !is_of_use(&names) {
            store.remove_records(&names)?;
        }
    }
    Ok(())
}
