//! A source's upstream, in terms that a server can fetch it by.

use std::path::PathBuf;

use serde::Deserialize;

use crate::{Aliases, SourceJob, UrlPurpose};

/// The upstream URLs of a source, and what to get from them.
pub struct Origin<T> {
    /// The URLs in the order to try, without credentials. Never empty.
    pub urls: Vec<String>,
    pub wanted: T,
}

/// The exact content that a source with a ref fetches.
#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PinnedContent {
    /// A download, which the source counts as fetched once it is at `path`.
    File { sha256: String, path: PathBuf },
    /// The source stages a git checkout of this commit and its submodules, with no repository.
    Commit(String),
}

/// What tracking a source follows.
pub enum TrackingTarget {
    /// Tracking looks at no upstream.
    Nothing,
    /// The ref is the newest commit of a git branch, and says no more than that.
    Branch(Origin<String>),
    /// Only the kind itself can tell.
    Other,
}

impl<T> Origin<T> {
    /// Expands `url`, as the element has it, through aliases and mirrors. `None` if no result is safe to send
    /// to a server.
    pub(crate) fn new(
        job: &SourceJob,
        aliases: &Aliases,
        url: &str,
        purpose: UrlPurpose,
        wanted: T,
    ) -> Option<Self> {
        let expanded = match Aliases::split(url).and_then(|(alias, _)| aliases.substitutes(alias, purpose)) {
            Some(substitutes) => {
                substitutes.iter().filter_map(|it| Some(it.apply(job, url).ok()?.0)).collect()
            }
            None => vec![aliases.translate(url)],
        };
        let urls: Vec<_> = expanded.iter().filter_map(|full| without_secrets(full, url)).collect();
        (!urls.is_empty()).then_some(Self { urls, wanted })
    }
}

/// `full` without credentials. `None` if an alias or a mirror added a query: that may be a signature, and
/// without it the URL names something else.
fn without_secrets(full: &str, written: &str) -> Option<String> {
    if full.split_once('?').is_some_and(|(_, query)| written.split_once('?').is_none_or(|it| it.1 != query)) {
        return None;
    }
    let Some((scheme, rest)) = full.split_once("://") else { return Some(full.to_owned()) };
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    Some(match authority.rsplit_once('@') {
        // Elsewhere even a user name may be a token.
        Some((user, _)) if scheme == "ssh" && !user.contains(':') => full.to_owned(),
        Some((_, host)) => format!("{scheme}://{host}{path}"),
        None => full.to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_secret_is_told() {
        for (full, written, told) in [
            ("https://me:p@ss@host:1/a@1", "up:a@1", Some("https://host:1/a@1")),
            ("https://token@host", "up:", Some("https://host")),
            ("ssh://git@host/a", "up:a", Some("ssh://git@host/a")),
            ("ssh://git:pass@host/a", "up:a", Some("ssh://host/a")),
            ("https://host/a?h=v1", "up:a?h=v1", Some("https://host/a?h=v1")),
            ("https://host/a?h=v1&signature=1", "up:a?h=v1", None),
            ("https://host/?token=1&file=a", "up:a", None),
        ] {
            assert_eq!(without_secrets(full, written).as_deref(), told);
        }
    }
}
