//! The base of kinds that download one file and know it by its SHA-256.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstd_base::{Domain, Error, Level, Result};
use bstd_files::Reader;
use bstd_format::{Mapping, Scalar};
use bstd_store::{Digest, Tree};
use fancy_regex::Regex;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::transfer::{DownloadRequest, downloaded_file};
use crate::api::aliases::Candidate;
use crate::api::origin::{Origin, PinnedContent, TrackingTarget};
use crate::api::source::SourceInfo;
use crate::{Aliases, ProjectInfo, RefStorage, Source, SourceJob, SourceSetup, TrackOutcome, UrlPurpose};

const KEYS: [&str; 4] = ["url", "ref", "version", "version-guess-pattern"];
const DEFAULT_VERSION_PATTERN: &str = r"([0-9]+)\.([0-9]+)(?:\.([0-9]+))?";

/// What a kind makes of the file.
pub(super) trait Unpack: Clone + Send + Sync {
    /// By the names of BuildStream's attributes, in the order that they enter the key.
    fn settings(&self) -> Vec<(&'static str, Value)>;

    fn unpack(&self, file: &Path, job: &SourceJob) -> Result<Tree>;
}

#[derive(Clone)]
pub(super) struct Downloadable<U> {
    unpack: U,
    kind: String,
    label: String,
    project: Arc<ProjectInfo>,
    url: String,
    sha256: Option<String>,
    ignored_ref: Option<String>,
    version: Option<String>,
    version_pattern: Option<Regex>,
    provenance: Option<Mapping>,
    /// The checksum of a file that a fetch has hashed, until it is staged.
    just_fetched: Arc<Mutex<Option<String>>>,
}

impl<U: Unpack + 'static> Downloadable<U> {
    pub fn configure(setup: &SourceSetup, own_keys: &[&str], unpack: U) -> Result<Box<dyn Source>> {
        let config = setup.config;
        let url = config.scalar("url")?;
        setup.mark_download_url(url)?;
        setup.validate_keys(&[own_keys, &KEYS].concat())?;
        let read_ref = |node: &Mapping| Ok::<_, Error>(node.opt_str("ref")?.map(str::to_owned));
        let (sha256, ignored_ref) = match setup.reference {
            RefStorage::Inline => (read_ref(config)?, None),
            RefStorage::Stored(entry) => (entry.as_ref().map_or(Ok(None), read_ref)?, read_ref(config)?),
        };
        let compile = |pattern: &Scalar| {
            Regex::new(pattern.as_str())
                .map_err(|error| Error::invalid(&pattern.at, format!("Invalid pattern: {error}")))
        };
        Ok(Box::new(Self {
            unpack,
            kind: setup.kind.to_owned(),
            label: setup.label(),
            project: setup.project.clone(),
            url: url.text.to_string(),
            sha256,
            ignored_ref,
            version: config.opt_str("version")?.map(str::to_owned),
            version_pattern: config.opt_scalar("version-guess-pattern")?.map(compile).transpose()?,
            provenance: setup.provenance.cloned(),
            just_fetched: Arc::default(),
        }))
    }

    fn error(&self, message: String) -> Error {
        Error::new(Domain::Source, message).context(&self.label)
    }

    fn key(&self) -> Option<Value> {
        let version = self.version.as_deref().or(self.version_pattern.as_ref().map(Regex::as_str));
        let parts = [self.url.as_str(), self.sha256.as_deref()?].into_iter().chain(version);
        Some(
            parts
                .map(Value::from)
                .chain(self.unpack.settings().into_iter().map(|(_, value)| value))
                .collect(),
        )
    }

    fn folder(&self) -> PathBuf {
        let name: String =
            self.url.chars().map(|c| if c.is_ascii_alphanumeric() || c == '%' { c } else { '_' }).collect();
        self.project.source_directory.join(&self.kind).join(name)
    }

    fn file(&self) -> Option<PathBuf> {
        downloaded_file(&self.folder(), self.sha256.as_deref()?)
    }

    /// Tries each mirror in turn, and returns the file's checksum. If all fail it reports the last failure,
    /// but for those of mirrors that were expected to fail.
    fn download_from_any(
        &self,
        job: &SourceJob,
        purpose: UrlPurpose,
        expected: Option<&str>,
    ) -> Result<String> {
        let verb = if purpose == UrlPurpose::Fetch { "Fetching" } else { "Tracking" };
        let folder = self.folder();
        let download = |(url, bearer_auth): (String, bool)| {
            let request = DownloadRequest {
                url: &url,
                bearer_auth,
                folder: &folder,
                known: self.sha256.as_deref(),
                expected,
            };
            job.reporter
                .activity(&format!("{verb} {url}"), None, || request.download(job))
                .map_err(|error| error.context(&self.label))
        };
        let aliases = &self.project.aliases;
        let Some(candidates) =
            Aliases::split(&self.url).and_then(|(alias, _)| aliases.candidates(alias, purpose))
        else {
            return download((aliases.translate(&self.url), false));
        };
        let mut failure = None;
        for Candidate { substitute, mirror, penalty } in candidates {
            let error = match substitute.apply(job, &self.url).and_then(download) {
                Ok(sha256) => {
                    mirror.record_success();
                    return Ok(sha256);
                }
                Err(error) if job.cancel.is_cancelled() => return Err(error),
                Err(error) => error,
            };
            if error.temporary {
                mirror.record_failure(&error.message);
            }
            if penalty == 0 || failure.is_none() {
                failure = Some(error);
            }
        }
        Err(failure.unwrap_or_else(|| self.error(format!("No URL is allowed for {}", self.url))))
    }
}

impl<U: Unpack + 'static> Source for Downloadable<U> {
    fn unique_key(&mut self, _: &Reader) -> Result<Option<Value>> {
        Ok(self.key())
    }

    fn ignored_ref(&self) -> Option<String> {
        self.ignored_ref.clone()
    }

    fn attributes(&self) -> Value {
        let url = self.project.aliases.translate(&self.url);
        let mut attributes = json!({ "url": url, "original_url": self.url, "ref": self.sha256 });
        self.unpack.settings().into_iter().for_each(|(name, value)| attributes[name] = value);
        attributes
    }

    fn is_cached(&self, _: &SourceJob) -> Result<bool> {
        Ok(self.file().is_some_and(|file| file.is_file()))
    }

    fn fetch(&self, job: &SourceJob, _: Option<&Tree>) -> Result<()> {
        let sha256 = self.download_from_any(job, UrlPurpose::Fetch, self.sha256.as_deref())?;
        *self.just_fetched.lock() = Some(sha256);
        Ok(())
    }

    fn stage(&self, job: &SourceJob, _: Tree) -> Result<Tree> {
        let file = self.file().ok_or_else(|| self.error("The source has no ref".to_owned()))?;
        let just_fetched = self.just_fetched.lock().take();
        if just_fetched != self.sha256
            && Digest::of_file(&file).is_ok_and(|found| Some(found.hex()) != self.sha256)
        {
            job.reporter.warn(&format!("{} is damaged, so it is fetched again", file.display()));
            self.download_from_any(job, UrlPurpose::Fetch, self.sha256.as_deref())?;
        }
        self.unpack.unpack(&file, job).map_err(|error| error.context(&self.label))
    }

    fn track(&self, job: &SourceJob, _: Option<&Tree>, entry: &Mapping) -> Result<TrackOutcome> {
        let sha256 = self.download_from_any(job, UrlPurpose::Track, None)?;
        match &self.sha256 {
            Some(old) if *old == sha256 => return Ok(TrackOutcome::Unchanged),
            Some(old) => {
                let detail = format!(
                    "The file at {} is not the one it was.\nOld ref: {old}\nNew ref: {sha256}",
                    self.url
                );
                job.reporter.say(Level::Warning, "Potential man-in-the-middle attack!", Some(&detail));
            }
            None => {}
        }
        job.reporter.info(&format!("Found new revision: {sha256}"));
        let old_entry = entry.iter().map(|(key, value)| (key.to_owned(), value.to_json()));
        let entry = old_entry.chain([("ref".to_owned(), sha256.as_str().into())]).collect();
        let source = Self { sha256: Some(sha256), ..self.clone() };
        Ok(TrackOutcome::Changed { entry, key: source.key(), source: Box::new(source) })
    }

    fn origin(&self, job: &SourceJob) -> Result<Option<Origin<PinnedContent>>> {
        let file =
            self.sha256.clone().zip(self.file()).map(|(sha256, path)| PinnedContent::File { sha256, path });
        Ok(file.and_then(|file| Origin::new(job, &self.project.aliases, &self.url, UrlPurpose::Fetch, file)))
    }

    fn followed(&self, _: &SourceJob) -> Result<TrackingTarget> {
        Ok(TrackingTarget::Other)
    }

    fn info(&self, _: &SourceJob) -> Result<Vec<Value>> {
        let guess = self.version.clone().or_else(|| guess_version(&self.url, self.version_pattern.as_ref()));
        let info = SourceInfo {
            kind: &self.kind,
            url: &self.project.aliases.translate(&self.url),
            provenance: self.provenance.as_ref(),
            medium: "remote-file",
            version_type: "sha256",
            version: self.sha256.as_deref(),
            version_guess: guess.as_deref(),
        };
        Ok(vec![info.to_json()])
    }
}

/// The first of the matches that has the most groups, with its groups joined by dots.
fn guess_version(text: &str, pattern: Option<&Regex>) -> Option<String> {
    let pattern = pattern.cloned().or_else(|| Regex::new(DEFAULT_VERSION_PATTERN).ok())?;
    let guesses = pattern.captures_iter(text).flatten().map(|found| {
        found
            .iter()
            .skip(usize::from(found.len() > 1))
            .flatten()
            .map(|group| group.as_str())
            .collect::<Vec<_>>()
    });
    guesses.min_by_key(|groups| std::cmp::Reverse(groups.len())).map(|groups| groups.join("."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_specific_version_is_guessed() {
        assert_eq!(guess_version("gnome:glib/2.80/glib-2.80.3.tar.xz", None).as_deref(), Some("2.80.3"));
        assert_eq!(guess_version("a-r17.tar", Regex::new(r"r\d+").ok().as_ref()).as_deref(), Some("r17"));
        assert_eq!(guess_version("a.tar", None), None);
    }
}
