//! What is in the cache: `artifact list`, `diff`, `origins`, `pin` and `unpin`.

mod diff;
mod origins;
pub(crate) mod pins;
pub(crate) mod shorthand;

use bstd_base::Result;
use bstd_store::{Artifact, ArtifactName, Shelf, Store};
pub use diff::{Difference, TextDiff, diff};
use jiff::Timestamp;
pub use origins::{Origins, Place, Source, origins};
pub use pins::{pin, unpin};

use crate::history::BuildRecord;
use crate::{Request, Target};

pub struct Details {
    /// With the strong key.
    pub name: ArtifactName,
    pub built_at: Option<Timestamp>,
    pub size: u64,
    pub workspace: bool,
    pub failed: bool,
    pub incremental: bool,
    pub pinned: bool,
}

impl Details {
    fn new(request: &Request, name: ArtifactName, artifact: &Artifact) -> Result<Self> {
        Ok(Self {
            built_at: built_at(request.store(), &name),
            size: request.cache.tree(artifact.files)?.total_size(),
            workspace: artifact.was_workspaced,
            failed: !artifact.success,
            incremental: artifact.shelf == Shelf::Incremental,
            pinned: pins::is_pinned(request.store(), &name),
            name,
        })
    }

    pub(super) fn of(request: &Request, target: &Target) -> Result<Self> {
        Self::new(request, target.strong_name()?, target.cached()?)
    }
}

fn built_at(store: &Store, name: &ArtifactName) -> Option<Timestamp> {
    Timestamp::from_microsecond(BuildRecord::of(store, name)?.built_at?).ok()
}

/// The complete artifacts with a ref that is `wanted`, each once under its strong key, the oldest first.
fn builds(store: &Store, wanted: impl Fn(&ArtifactName) -> bool) -> Result<Vec<(ArtifactName, Artifact)>> {
    let mut found = std::collections::BTreeMap::new();
    for shelf in Shelf::ALL {
        for name in store.artifact_names(shelf)?.into_iter().filter(&wanted) {
            let Some(artifact) = store.artifact_on(shelf, &name)? else { continue };
            let strong = name.with_key(&artifact.strong_key);
            let named_at = || store.named_at(shelf, &strong).or_else(|| store.named_at(shelf, &name));
            let date = built_at(store, &strong).or_else(|| named_at()?.try_into().ok());
            found.entry((strong, shelf == Shelf::Incremental)).or_insert((date, artifact));
        }
    }
    let mut found: Vec<_> = found.into_iter().collect();
    found.sort_by_key(|(_, (date, _))| *date);
    Ok(found.into_iter().map(|((name, _), (_, artifact))| (name, artifact)).collect())
}

/// An element stands for all its builds, and no pattern for the whole cache.
pub fn list(request: &Request, patterns: &[String]) -> Result<Vec<Details>> {
    let (elements, others): (Vec<_>, Vec<_>) = patterns.iter().cloned().partition(|it| it.ends_with(".bst"));
    let (families, names) = (request.families(&elements)?, request.artifact_names(&others)?);
    let names: std::collections::HashSet<_> = names.into_iter().map(|(name, _)| name).collect();
    let wanted = |name: &ArtifactName| {
        patterns.is_empty() || names.contains(name) || families.contains(&name.with_key(""))
    };
    let describe = |(name, artifact)| Details::new(request, name, &artifact);
    builds(request.store(), wanted)?.into_iter().map(describe).collect()
}
