//! URL aliases, the mirrors behind them, and how a junction maps them onto its project's.

use std::any::Any;
use std::sync::Arc;

use bstd_base::{Domain, Error, Reason, Result};
use bstd_format::OrderedMap;

use super::mirror_health::MirrorId;
use super::source::SourceJob;

const URL_SCHEMES: [&str; 7] = ["http", "https", "ftp", "file", "git", "sftp", "ssh"];

/// Which of an alias's URLs may be used.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UriPolicy {
    All,
    Aliases,
    Mirrors,
    /// Only mirrors from the user's configuration.
    User,
}

/// What a URL is needed for. Fetching and tracking have separate policies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UrlPurpose {
    Fetch,
    Track,
}

/// One entry of `mirrors`.
#[derive(Clone)]
pub struct Mirror {
    pub name: String,
    /// For each alias, the prefixes that can stand for it.
    pub prefixes: OrderedMap<String, Vec<String>>,
    /// Works out URLs in place of prefixes.
    pub plugin: Option<Arc<dyn MirrorPlugin>>,
}

/// A mirror that computes its URLs.
pub trait MirrorPlugin: Any + Send + Sync {
    fn serves(&self, alias: &str) -> bool;

    /// As [`AliasSubstitute::apply`], for a substitute that names this mirror.
    fn translate(&self, job: &SourceJob, substitute: &AliasSubstitute, url: &str) -> Result<(String, bool)>;
}

/// One replacement for an alias: a URL prefix, or a mirror plugin.
pub enum AliasSubstitute<'a> {
    Prefix(&'a str),
    /// A mirror plugin. `alias` is the name in the mirror's project, and `alias_url` the URL that the
    /// source's project declares.
    Plugin {
        mirror: &'a dyn MirrorPlugin,
        alias: &'a str,
        alias_url: &'a str,
    },
}

/// A substitute to try, and the mirror that its success or failure is recorded for.
pub(crate) struct Candidate<'a> {
    pub substitute: AliasSubstitute<'a>,
    pub mirror: MirrorId,
    /// Above zero if the mirror keeps failing.
    pub penalty: usize,
}

/// A project's URL aliases, with its mirrors and the user's policies.
#[derive(Clone)]
pub struct Aliases {
    pub urls: OrderedMap<String, String>,
    /// The mirrors, the preferred one first.
    pub mirrors: Vec<Mirror>,
    pub mirrors_are_the_users: bool,
    pub fetch_policy: UriPolicy,
    pub track_policy: UriPolicy,
    pub parent: Option<Arc<ParentAliases>>,
}

/// The aliases of the project that holds the junction.
pub struct ParentAliases {
    pub aliases: Aliases,
    pub renamed: OrderedMap<String, String>,
    /// An alias that is not renamed stands for the parent's of the same name.
    pub identity: bool,
    /// Every alias must stand for one of the parent's.
    pub exhaustive: bool,
}

impl Aliases {
    /// The alias that `url` starts with, and the rest.
    pub fn split(url: &str) -> Option<(&str, &str)> {
        url.split_once(':')
            .filter(|(alias, _)| !alias.is_empty() && !URL_SCHEMES.contains(&alias.to_lowercase().as_str()))
    }

    fn in_parent<'a>(&'a self, alias: &'a str) -> Option<(&'a Self, &'a str)> {
        let parent = self.parent.as_deref()?;
        let name = parent.renamed.get(alias).map(String::as_str).or(parent.identity.then_some(alias))?;
        Some((&parent.aliases, name))
    }

    /// The aliases of the project that finally defines `alias`, after junctions' mappings, and its name
    /// there.
    fn owner<'a>(&'a self, alias: &'a str) -> Option<(&'a Self, &'a str)> {
        self.urls.get(alias)?;
        self.in_parent(alias).map_or(Some((self, alias)), |(parent, name)| parent.owner(name))
    }

    /// Checks that `alias` is declared, and that the user's policies leave it a URL.
    pub fn check(&self, alias: &str) -> Result<()> {
        self.check_declared(alias)?;
        for (purpose, section) in [(UrlPurpose::Fetch, "fetch"), (UrlPurpose::Track, "track")] {
            if self.substitutes(alias, purpose).is_some_and(|found| found.is_empty()) {
                return Err(Error::new(
                    Domain::Source,
                    format!("No {section} URI found for alias '{alias}'"),
                )
                .reason(Reason::MissingSourceAliasTarget)
                .hint(format!("The user configuration's '{section}: source:' rules out all that it has.")));
            }
        }
        Ok(())
    }

    fn check_declared(&self, alias: &str) -> Result<()> {
        if let Some((parent, name)) = self.in_parent(alias) {
            return parent
                .check_declared(name)
                .map_err(|error| error.context(format!("Mapping alias '{alias}'")));
        }
        if self.parent.as_ref().is_some_and(|parent| parent.exhaustive) {
            let message =
                format!("The junction does not map alias '{alias}', and its project allows no unmapped ones");
            return Err(Error::new(Domain::Source, message).reason(Reason::MissingAliasMapping));
        }
        if self.urls.contains_key(alias) {
            return Ok(());
        }
        Err(Error::new(Domain::Source, format!("Invalid alias '{alias}'"))
            .reason(Reason::InvalidSourceAlias)
            .suggest(alias, self.urls.keys().map(String::as_str)))
    }

    /// `url` with its alias replaced by the alias's own URL.
    pub fn translate(&self, url: &str) -> String {
        let translated = || {
            let (alias, rest) = url.split_once(':')?;
            let (owner, name) = self.owner(alias)?;
            Some(format!("{}{rest}", owner.urls.get(name).filter(|prefix| !prefix.is_empty())?))
        };
        translated().unwrap_or_else(|| url.to_owned())
    }

    /// What can stand for `alias`, in the configured order; `None` if it is no alias.
    pub fn substitutes<'a>(
        &'a self,
        alias: &'a str,
        purpose: UrlPurpose,
    ) -> Option<Vec<AliasSubstitute<'a>>> {
        Some(self.configured_candidates(alias, purpose)?.into_iter().map(|it| it.substitute).collect())
    }

    /// Like [`Self::substitutes`], in the order to try: mirrors that keep failing come last.
    pub(crate) fn candidates<'a>(
        &'a self,
        alias: &'a str,
        purpose: UrlPurpose,
    ) -> Option<Vec<Candidate<'a>>> {
        let mut candidates = self.configured_candidates(alias, purpose)?;
        candidates.sort_by_key(|it| it.penalty);
        Some(candidates)
    }

    fn configured_candidates<'a>(
        &'a self,
        alias: &'a str,
        purpose: UrlPurpose,
    ) -> Option<Vec<Candidate<'a>>> {
        let alias_url = self.urls.get(alias)?;
        let (owner, alias) = self.owner(alias)?;
        let policy = if purpose == UrlPurpose::Fetch { self.fetch_policy } else { self.track_policy };
        let use_mirrors = match policy {
            UriPolicy::All | UriPolicy::Mirrors => true,
            UriPolicy::User => owner.mirrors_are_the_users,
            UriPolicy::Aliases => false,
        };
        let mut found = Vec::new();
        let mut add = |substitute, mirror: MirrorId| {
            found.push(Candidate { substitute, penalty: mirror.penalty(), mirror })
        };
        for mirror in owner.mirrors.iter().filter(|_| use_mirrors) {
            for prefix in mirror.prefixes.get(alias).into_iter().flatten() {
                add(AliasSubstitute::Prefix(prefix), MirrorId::of_prefix(&mirror.name, prefix));
            }
            if let Some(plugin) = mirror.plugin.as_deref().filter(|plugin| plugin.serves(alias)) {
                add(
                    AliasSubstitute::Plugin { mirror: plugin, alias, alias_url },
                    MirrorId::of_plugin(&mirror.name, alias_url),
                );
            }
        }
        if matches!(policy, UriPolicy::All | UriPolicy::Aliases) {
            add(AliasSubstitute::Prefix(owner.urls.get(alias)?), MirrorId::default());
        }
        // Tracking tries upstream first, since a mirror may lag behind.
        if purpose == UrlPurpose::Track {
            found.reverse();
        }
        Some(found)
    }
}

impl AliasSubstitute<'_> {
    /// The full URL for an aliased one, and whether it takes a bearer token.
    pub(crate) fn apply(&self, job: &SourceJob, url: &str) -> Result<(String, bool)> {
        match self {
            Self::Prefix(prefix) => {
                Ok((format!("{prefix}{}", url.split_once(':').map_or(url, |(_, rest)| rest)), false))
            }
            Self::Plugin { mirror, .. } => mirror.translate(job, self, url),
        }
    }
}
