//! `artifact list`.

use bstd_base::Result;
use bstd_store::{Artifact, ArtifactName, RefNamespace};
use jiff::Timestamp;

use crate::cache::listing::{built_at, cached_builds};
use crate::cache::pins;
use crate::request::{Request, Target};

/// One row of `artifact list`.
pub struct ArtifactDetails {
    /// The name under the strong key.
    pub name: ArtifactName,
    pub built_at: Option<Timestamp>,
    pub size: u64,
    pub workspace: bool,
    pub failed: bool,
    pub incremental: bool,
    pub pinned: bool,
}

impl ArtifactDetails {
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

/// Lists the matching artifacts. An element matches all its builds. With no patterns, lists the builds
/// of the workspace's element, or else the whole cache.
pub fn list(request: &Request, patterns: &[String]) -> Result<Vec<ArtifactDetails>> {
    let patterns = request.or_workspace_element(patterns);
    let (elements, others): (Vec<_>, Vec<_>) = patterns.iter().cloned().partition(|it| it.ends_with(".bst"));
    let (name_prefixes, names) = (request.name_prefixes(&elements)?, request.artifact_names(&others)?);
    let names: std::collections::HashSet<_> = names.into_iter().map(|(name, _)| name).collect();
    let wanted = |name: &ArtifactName| {
        patterns.is_empty() || names.contains(name) || name_prefixes.contains(&name.with_key(""))
    };
    let describe = |(name, artifact)| ArtifactDetails::new(request, name, &artifact);
    cached_builds(request.store(), wanted)?.into_iter().map(describe).collect()
}
