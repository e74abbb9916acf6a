//! The interface of a source kind.

use std::any::Any;
use std::path::Path;
use std::sync::Arc;

use bstd_base::{Cancel, Domain, Environment, Error, Reporter, Result};
use bstd_fetch::ArchiveLimits;
use bstd_files::Reader;
use bstd_format::{Mapping, Scalar};
use bstd_store::{Store, Tree};
use serde_json::{Map, Value};

use super::origin::{Origin, PinnedContent, TrackingTarget};
use crate::workers::Python;
use crate::{Aliases, FatalWarnings, ProjectInfo};

/// When a source needs the ones before it in its element to be staged.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
pub struct SourceTraits {
    pub previous_to_track: bool,
    pub previous_to_fetch: bool,
    pub previous_to_stage: bool,
}

impl SourceTraits {
    /// Whether its files are independent of earlier sources, so that they can be cached under its own key.
    pub fn is_independent(self) -> bool {
        !self.previous_to_fetch && !self.previous_to_stage
    }
}

/// Where a source's ref comes from.
#[derive(Clone, Debug)]
pub enum RefStorage {
    Inline,
    /// From a refs file, which may have no entry for it. An inline ref is ignored.
    Stored(Option<Mapping>),
}

/// What a kind is given to configure one source.
pub struct SourceSetup<'a> {
    /// Its element's name and its position there.
    pub name: &'a str,
    pub kind: &'a str,
    /// The source's YAML, composed and expanded, without `kind`, `directory` and `provenance`.
    pub config: &'a Mapping,
    pub reference: &'a RefStorage,
    /// What the user says of where the source comes from.
    pub provenance: Option<&'a Mapping>,
    pub project: &'a Arc<ProjectInfo>,
    pub reader: &'a Reader<'a>,
    pub reporter: &'a Reporter,
    pub python: &'a Python,
}

impl SourceSetup<'_> {
    /// How messages name the source.
    pub fn label(&self) -> String {
        format!("{} source at {}", self.kind, self.config.at)
    }

    pub fn error(&self, message: &str) -> Error {
        Error::new(Domain::Source, message).context(self.label()).pointing_at(&self.config.at)
    }

    pub fn validate_keys(&self, own: &[&str]) -> Result<()> {
        self.config.validate_keys(&[own, &["kind", "directory", "provenance"]].concat())
    }

    /// Checks the alias of a URL that the source will download from.
    pub fn mark_download_url(&self, url: &Scalar) -> Result<()> {
        match Aliases::split(url.as_str()) {
            Some((alias, _)) => {
                self.project.aliases.check(alias).map_err(|error| error.context(self.label()))
            }
            None => {
                let text = format!("{}: Use of unaliased source download URL: {}", self.label(), url.text);
                self.project.fatal_warnings.raise(self.reporter, FatalWarnings::UNALIASED_URL, &text, None)
            }
        }
        .map_err(|error| error.pointing_at(&url.at))
    }
}

/// What a source works with when it fetches or stages.
pub struct SourceJob<'a> {
    pub store: &'a Arc<Store>,
    pub reporter: &'a Reporter,
    pub cancel: &'a Cancel,
    /// The environment of the client that made the request.
    pub environment: &'a Environment,
    pub archive_limits: ArchiveLimits,
    pub python: &'a Python,
}

impl<'a> SourceJob<'a> {
    pub fn new(python: &'a Python, reporter: &'a Reporter) -> Self {
        Self {
            store: &python.store,
            reporter,
            cancel: &python.cancel,
            environment: &python.environment,
            archive_limits: python.archive_limits,
            python,
        }
    }
}

/// The result of tracking a source.
pub enum TrackOutcome {
    /// The kind has no refs.
    Untrackable,
    Unchanged,
    Changed {
        /// What the mapping that keeps the ref must now hold.
        entry: Map<String, Value>,
        /// The source at its new ref, and its unique key there.
        source: Box<dyn Source>,
        key: Option<Value>,
    },
}

/// A source plugin, such as `tar`. It makes one [`Source`] for each entry of its kind.
pub trait SourceKind: Send + Sync {
    fn configure(&self, setup: &SourceSetup) -> Result<Box<dyn Source>>;
}

/// A configured source.
pub trait Source: Any + Send + Sync {
    fn traits(&self) -> SourceTraits {
        SourceTraits::default()
    }

    /// Everything that decides the staged files, or `None` while the source has no ref.
    fn unique_key(&mut self, reader: &Reader) -> Result<Option<Value>>;

    /// An inline ref that was ignored in favour of a refs file.
    fn ignored_ref(&self) -> Option<String> {
        None
    }

    /// The folder or file that the source stands for, if it is on this machine.
    fn local_path(&self) -> Option<&Path> {
        None
    }

    /// The files that were hashed for the key, if they are on this machine.
    fn local_files(&self) -> Option<&Tree> {
        None
    }

    /// Whether `stage` can run with no `fetch`.
    fn is_cached(&self, job: &SourceJob) -> Result<bool>;

    /// As `is_cached`, but the answer may date from the start of the request, which can be cheaper.
    fn was_cached(&self, job: &SourceJob) -> Result<bool> {
        self.is_cached(job)
    }

    /// Downloads what the ref names. `previous` has the earlier sources' files, if the traits ask for them.
    fn fetch(&self, job: &SourceJob, previous: Option<&Tree>) -> Result<()>;

    /// Returns `base` with the source's files added, their blobs stored. `base` is empty for a source
    /// that stands alone.
    fn stage(&self, job: &SourceJob, base: Tree) -> Result<Tree>;

    /// Gives a new workspace the source's files: by writing into `folder`, or by returning what to put there.
    fn open_workspace(&self, job: &SourceJob, _folder: &Path) -> Result<Tree> {
        self.stage(job, Tree::default())
    }

    /// For Python plugins that look at it: the attributes that BuildStream's own kind has.
    fn attributes(&self) -> Value {
        Map::new().into()
    }

    /// Looks for the newest ref. `entry` is the mapping that the ref is kept in: the source's own, or its
    /// entry in a refs file. `previous` is given if the traits ask for it.
    fn track(&self, _job: &SourceJob, _previous: Option<&Tree>, _entry: &Mapping) -> Result<TrackOutcome> {
        Ok(TrackOutcome::Untrackable)
    }

    /// What a Remote Asset server could fetch for this source, if it can be described.
    fn origin(&self, _job: &SourceJob) -> Result<Option<Origin<PinnedContent>>> {
        Ok(None)
    }

    /// What tracking follows upstream, so that a server can look up the newest commit.
    fn followed(&self, _job: &SourceJob) -> Result<TrackingTarget> {
        Ok(TrackingTarget::Nothing)
    }

    /// As `track`, when a server has already found the newest commit of the branch that the source follows.
    fn track_to(&self, _job: &SourceJob, _commit: &str, _entry: &Mapping) -> Result<TrackOutcome> {
        Ok(TrackOutcome::Untrackable)
    }

    /// Describes where the files come from, an entry for each download.
    fn info(&self, job: &SourceJob) -> Result<Vec<Value>>;
}

/// One entry of [`Source::info`].
pub(crate) struct SourceInfo<'a> {
    pub kind: &'a str,
    pub url: &'a str,
    pub provenance: Option<&'a Mapping>,
    pub medium: &'a str,
    pub version_type: &'a str,
    pub version: Option<&'a str>,
    pub version_guess: Option<&'a str>,
}

impl SourceInfo<'_> {
    pub fn to_json(&self) -> Value {
        let stated = |name| self.provenance?.get(name).map(|node| node.to_json());
        let fields = [
            ("kind", Some(self.kind.into())),
            ("url", Some(self.url.into())),
            ("homepage", stated("homepage")),
            ("issue-tracker", stated("issue-tracker")),
            ("provenance", self.provenance.map(Mapping::to_json)),
            ("medium", Some(self.medium.into())),
            ("version-type", Some(self.version_type.into())),
            ("version", Some(self.version.into())),
            ("version-guess", self.version_guess.map(Value::from)),
        ];
        fields
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value?)))
            .collect::<Map<_, _>>()
            .into()
    }
}
