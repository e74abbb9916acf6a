//! Names that only the cache can complete: `ELEMENT~N`, the start of a key, and elements without a project.

use std::collections::BTreeSet;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_graph::Targets;
use bstd_store::{ArtifactName, Glob, RefNamespace};

use crate::cache::listing::cached_builds;
use crate::request::Request;

const MIN_KEY_PREFIX_LENGTH: usize = 4;
const KEY_LENGTH: usize = 64;

pub(crate) enum Shorthand<'a> {
    /// `ELEMENT~N`: the Nth build before the element's newest.
    EarlierBuild(&'a str, usize),
    KeyPrefix(&'a str),
}

impl<'a> Shorthand<'a> {
    pub fn parse(pattern: &'a str) -> Option<Self> {
        if pattern.len() >= MIN_KEY_PREFIX_LENGTH && pattern.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Some(Self::KeyPrefix(pattern));
        }
        let (element, steps) = pattern.rsplit_once('~')?;
        (element.ends_with(".bst") && !Targets::is_glob(element))
            .then_some(Self::EarlierBuild(element, steps.parse().ok()?))
    }
}

fn no_match(message: String) -> Error {
    Error::new(Domain::Stream, message)
        .reason(Reason::NoSuchArtifact)
        .hint("'bstc artifact list' shows what is cached.")
}

fn ambiguous(pattern: &str, candidates: impl Iterator<Item = String>) -> Error {
    Error::new(Domain::Stream, format!("'{pattern}' could mean any of these"))
        .reason(Reason::AmbiguousArtifact)
        .detail(candidates.collect::<Vec<_>>().join("\n"))
}

impl Request {
    /// Outside a project, replaces each element by its newest build. BuildStream's own commands fail there.
    pub(crate) fn newest_outside_project(&self, patterns: &[String]) -> Vec<String> {
        let is_outside_project =
            |it: &str| self.project.is_none() && it.ends_with(".bst") && !Targets::is_glob(it);
        patterns
            .iter()
            .map(|it| if is_outside_project(it) { format!("{it}~0") } else { it.clone() })
            .collect()
    }

    pub(crate) fn expand_shorthand(&self, shorthand: Shorthand) -> Result<(ArtifactName, RefNamespace)> {
        let (name, artifact) = match shorthand {
            Shorthand::EarlierBuild(element, steps) => {
                let name_prefixes = self.name_prefixes(&[element.to_owned()])?;
                let all = cached_builds(self.store(), |name| name_prefixes.contains(&name.with_key("")))?;
                let count = all.len();
                all.into_iter().nth_back(steps).ok_or_else(|| {
                    no_match(format!("There is no {element}~{steps}: the cache has {count} of its builds"))
                })?
            }
            Shorthand::KeyPrefix(given) => {
                let prefix = given.to_ascii_lowercase();
                let mut all = cached_builds(self.store(), |name| name.key().starts_with(&prefix))?;
                // Weak keys are never shown to the user, so one matches only in full.
                all.retain(|(name, _)| prefix.len() == KEY_LENGTH || name.key().starts_with(&prefix));
                let names: BTreeSet<_> = all.iter().map(|(name, _)| name.to_string()).collect();
                if names.len() > 1 {
                    return Err(ambiguous(given, names.into_iter()));
                }
                all.pop().ok_or_else(|| no_match(format!("No cached artifact's key starts with {given}")))?
            }
        };
        Ok((name, artifact.namespace))
    }

    /// The elements' artifact names, with empty keys.
    pub(crate) fn name_prefixes(&self, elements: &[String]) -> Result<BTreeSet<ArtifactName>> {
        if elements.is_empty() {
            return Ok(BTreeSet::new());
        }
        if self.project.is_some() || elements.iter().any(|it| Targets::is_glob(it)) {
            let graph = self.load_targets(&Targets { patterns: elements.to_vec(), ..Targets::default() })?;
            let definitions = graph.targets.iter().map(|id| &graph[*id].definition);
            return Ok(definitions.map(|it| ArtifactName::new(&it.project.name, &it.name, "")).collect());
        }
        elements.iter().map(|element| self.cached_name_prefix(element)).collect()
    }

    /// Finds an element's project from the refs in the cache, for use outside a project.
    fn cached_name_prefix(&self, element: &str) -> Result<ArtifactName> {
        let bare = ArtifactName::new("", element.rsplit(':').next().unwrap_or(element), "");
        let mut name_prefixes = BTreeSet::new();
        for namespace in RefNamespace::ALL {
            let names = self.store().artifact_names(namespace)?;
            name_prefixes
                .extend(names.iter().filter(|it| it.element() == bare.element()).map(|it| it.with_key("")));
        }
        if name_prefixes.len() > 1 {
            return Err(ambiguous(element, name_prefixes.iter().map(|prefix| format!("{prefix}*"))));
        }
        name_prefixes.pop_first().ok_or_else(|| {
            no_match(format!("There is no project here, and the cache has no artifact of {element}"))
                .reason(Reason::ProjectNotLoaded)
        })
    }

    /// Expands artifact names, globs and shorthands. Each name comes with its namespace, if the pattern
    /// implies one.
    pub(crate) fn artifact_names(
        &self,
        patterns: &[String],
    ) -> Result<Vec<(ArtifactName, Option<RefNamespace>)>> {
        let mut names = Vec::new();
        for pattern in patterns {
            if let Some(shorthand) = Shorthand::parse(pattern) {
                let (name, namespace) = self.expand_shorthand(shorthand)?;
                names.push((name, Some(namespace)));
            } else if Targets::is_glob(pattern) {
                let (glob, mut all) = (Glob::new(pattern), self.store().artifact_names(RefNamespace::Clean)?);
                all.retain(|name| glob.matches(&name.to_string()));
                if all.is_empty() {
                    self.reporter.warn(&format!("No artifact names matched the glob expression: {pattern}"));
                }
                names.extend(all.into_iter().map(|name| (name, None)));
            } else {
                names.push((pattern.parse().map_err(|_| unrecognized(pattern))?, None));
            }
        }
        Ok(names)
    }
}

fn unrecognized(pattern: &str) -> Error {
    Error::new(Domain::Stream, format!("'{pattern}' names neither an element nor an artifact"))
        .reason(Reason::UnrecognizedTargetFormat)
        .hint("Give ELEMENT.bst, ELEMENT.bst~N, PROJECT/ELEMENT/KEY, or at least four digits of a key.")
}
