//! Lists the artifacts in a cache.

use bstd_base::Result;
use bstd_store::{Artifact, ArtifactName, RefNamespace, Store};
use jiff::Timestamp;

use super::history::BuildRecord;

pub(crate) fn built_at(store: &Store, name: &ArtifactName) -> Option<Timestamp> {
    Timestamp::from_microsecond(BuildRecord::of(store, name)?.built_at?).ok()
}

/// Lists the complete artifacts whose ref matches `wanted`, once each under the strong key, oldest first.
pub(crate) fn cached_builds(
    store: &Store,
    wanted: impl Fn(&ArtifactName) -> bool,
) -> Result<Vec<(ArtifactName, Artifact)>> {
    let mut found = std::collections::BTreeMap::new();
    for namespace in RefNamespace::ALL {
        for name in store.artifact_names(namespace)?.into_iter().filter(&wanted) {
            let Some(artifact) = store.artifact_in(namespace, &name)? else { continue };
            let strong = name.with_key(&artifact.strong_key);
            let ref_created_at = || {
                store.ref_created_at(namespace, &strong).or_else(|| store.ref_created_at(namespace, &name))
            };
            let date = built_at(store, &strong).or_else(|| ref_created_at()?.try_into().ok());
            found.entry((strong, namespace == RefNamespace::Incremental)).or_insert((date, artifact));
        }
    }
    let mut found: Vec<_> = found.into_iter().collect();
    found.sort_by_key(|(_, (date, _))| *date);
    Ok(found.into_iter().map(|((name, _), (_, artifact))| (name, artifact)).collect())
}
