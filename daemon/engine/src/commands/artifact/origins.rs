//! `artifact origins`.

use bstd_base::Result;
use bstd_store::ArtifactName;
use jiff::Timestamp;
use serde_json::Value;

use crate::cache::history::BuildRecord;
use crate::cache::{RemoteActions, listing};
use crate::commands::targets::ArtifactReader;
use crate::request::{Request, Target};

/// What went into an artifact. A field is `None` if it was not recorded.
pub struct Origins {
    pub name: ArtifactName,
    pub built_at: Option<Timestamp>,
    pub sources: Option<Vec<SourceOrigin>>,
    pub dependencies: Vec<ArtifactName>,
    pub location: Option<BuildLocation>,
}

pub struct SourceOrigin {
    pub kind: String,
    pub key: Option<String>,
    pub info: Vec<Value>,
}

/// Where the commands ran.
pub enum BuildLocation {
    Local,
    Cluster(RemoteActions),
}

/// Returns the sources, dependencies and build location of each target's artifact.
pub fn origins(request: &Request, targets: &[String], remote: Option<&str>) -> Result<Vec<Origins>> {
    let (reader, store) = (ArtifactReader::new(request, remote)?, request.store());
    let trace = |target: &Target| {
        let (artifact, name) = (reader.require(target)?, target.strong_name()?);
        // The key determines the sources, but not the build time: a server's copy may come from another
        // build.
        let is_local = store.read_artifact(artifact.namespace, &name)?.as_ref() == Some(artifact);
        let built_at = listing::built_at(store, &name).filter(|_| is_local);
        let sources = BuildRecord::of(store, &name).map(|record| {
            record
                .sources
                .into_iter()
                .map(|it| SourceOrigin { kind: it.kind, key: it.key, info: it.info })
                .collect()
        });
        let dependencies = artifact.build_deps.iter();
        Ok(Origins {
            built_at,
            sources,
            dependencies: dependencies
                .map(|it| ArtifactName::new(&it.project, &it.element, &it.key))
                .collect(),
            location: RemoteActions::of(store, &name, artifact)
                .map(BuildLocation::Cluster)
                .or(built_at.map(|_| BuildLocation::Local)),
            name,
        })
    };
    reader
        .select(&request.newest_outside_project(&request.some_targets(targets)?), None)?
        .iter()
        .map(trace)
        .collect()
}
