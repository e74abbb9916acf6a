//! What is in the cache: `artifact list`, `diff`, `origins`, `pin` and `unpin`.

mod diff;
mod origins;
mod pin;

pub use diff::{Difference, TextDiff, diff};
pub use origins::{BuildLocation, Origins, Source, origins};
pub use pin::{pin, unpin};

use bstd_base::Result;
use bstd_store::{Artifact, ArtifactName, RefNamespace};
use jiff::Timestamp;

use crate::cache::listing::{builds, built_at};
use crate::cache::pins;
use crate::request::{Request, Target};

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
            incremental: artifact.namespace == RefNamespace::Incremental,
            pinned: pins::is_pinned(request.store(), &name),
            name,
        })
    }

    pub(super) fn of(request: &Request, target: &Target) -> Result<Self> {
        Self::new(request, target.strong_name()?, target.cached()?)
    }
}

/// An element stands for all its builds, and no pattern for the whole cache.
pub fn list(request: &Request, patterns: &[String]) -> Result<Vec<Details>> {
    let (elements, others): (Vec<_>, Vec<_>) = patterns.iter().cloned().partition(|it| it.ends_with(".bst"));
    let (name_prefixes, names) = (request.name_prefixes(&elements)?, request.artifact_names(&others)?);
    let names: std::collections::HashSet<_> = names.into_iter().map(|(name, _)| name).collect();
    let wanted = |name: &ArtifactName| {
        patterns.is_empty() || names.contains(name) || name_prefixes.contains(&name.with_key(""))
    };
    let describe = |(name, artifact)| Details::new(request, name, &artifact);
    builds(request.store(), wanted)?.into_iter().map(describe).collect()
}
