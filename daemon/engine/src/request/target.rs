//! Artifacts, named directly or through their elements.

use std::sync::Arc;

use bstd_base::{Domain, Error, Key, Reason, Reporter, Result, Subject};
use bstd_format::OrderedMap;
use bstd_graph::{Definition, Scope};
use bstd_plugins::Settings;
use bstd_store::{Artifact, ArtifactName};

use super::pipeline::Selection;
use crate::cache::{Cache, artifact_name};

/// An element or an artifact that a command works on.
#[derive(Clone)]
pub struct Target {
    /// The element's full name, or the artifact's name if it was named directly.
    pub label: Arc<str>,
    /// The name of the element within its project, as far as it is known.
    pub element: Arc<str>,
    /// The artifact's names under its strong key and then its weak key, as far as those are known.
    pub names: Vec<ArtifactName>,
    pub key: Option<Key>,
    pub artifact: Option<Arc<Artifact>>,
    pub(crate) definition: Option<Arc<Definition>>,
}

impl Target {
    pub(crate) fn of_element(
        definition: Arc<Definition>,
        key: Option<Key>,
        weak: Option<Key>,
        artifact: Option<Arc<Artifact>>,
    ) -> Self {
        Self {
            label: definition.full_name.clone(),
            element: definition.name.clone(),
            names: key.into_iter().chain(weak).map(|key| artifact_name(&definition, key)).collect(),
            key,
            artifact,
            definition: Some(definition),
        }
    }

    fn named(name: &ArtifactName, artifact: Option<Artifact>) -> Self {
        let names = match &artifact {
            Some(artifact) => vec![name.with_key(&artifact.strong_key), name.with_key(&artifact.weak_key)],
            None => vec![name.clone()],
        };
        Self {
            label: names[0].to_string().into(),
            element: name.element().into(),
            key: names[0].key().parse().ok(),
            names,
            artifact: artifact.map(Arc::new),
            definition: None,
        }
    }

    /// Returns the targets for artifacts given by name, and the targets that `selection` selects from them.
    pub(crate) fn select_named<'a>(
        named: impl Iterator<Item = Result<(&'a ArtifactName, Option<Artifact>)>>,
        selection: Selection,
        find: impl Fn(&ArtifactName) -> Result<Option<Artifact>>,
    ) -> Result<(Vec<Self>, Vec<Self>)> {
        let (mut targets, mut selected) = (Vec::new(), OrderedMap::default());
        for found in named {
            let target = found.map(|(name, artifact)| Self::named(name, artifact))?;
            match selection {
                None => drop(selected.insert(target.label.clone(), target.clone())),
                Some(Scope::Build) => {
                    for dependency in target.artifact.iter().flat_map(|artifact| &artifact.build_deps) {
                        let name =
                            ArtifactName::new(&dependency.project, &dependency.element, &dependency.key);
                        let dependency = Self::named(&name, find(&name)?);
                        selected.insert(dependency.label.clone(), dependency);
                    }
                }
                Some(_) => {
                    return Err(Error::new(
                        Domain::Stream,
                        "An artifact records only its build dependencies",
                    )
                    .reason(Reason::DepsNotSupported)
                    .hint("With an artifact name, use '--deps none' or '--deps build'."));
                }
            }
            targets.push(target);
        }
        Ok((targets, selected.into_values().collect()))
    }

    /// The artifact's name under its strong key. Fails if it is not cached.
    pub(crate) fn strong_name(&self) -> Result<ArtifactName> {
        let key = &self.cached()?.strong_key;
        let name = self.names.first().map(|name| name.with_key(key));
        name.ok_or_else(|| Error::new(Domain::Impl, "A cached artifact has no name"))
    }

    pub(crate) fn subject(&self) -> Subject {
        Subject { name: self.label.clone(), key: self.key }
    }

    pub(crate) fn cached(&self) -> Result<&Arc<Artifact>> {
        self.artifact.as_ref().ok_or_else(|| {
            Error::new(Domain::Element, format!("{} is not cached", self.label))
                .reason(Reason::UncachedCheckoutAttempt)
                .hint("Build it first. What was built with --incremental is seen only with that flag.")
        })
    }

    /// Warns if the artifact is that of a failed build, for a command that is about to use its files.
    pub(crate) fn warn_if_failed(&self, reporter: &Reporter) {
        if self.artifact.as_ref().is_some_and(|artifact| !artifact.success) {
            reporter.warn(&format!("The build of {} failed, so its files may be incomplete", self.label));
        }
    }

    pub(crate) fn settings(&self, cache: &Cache) -> Result<Settings> {
        match &self.definition {
            Some(definition) => definition.settings(),
            None => cache.settings(self.cached()?),
        }
    }
}
