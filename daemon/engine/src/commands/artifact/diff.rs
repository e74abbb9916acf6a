//! `artifact diff`.

use std::time::Duration;

use bstd_base::Result;
use bstd_store::{ArtifactName, Change, Digest, Entry, Store};

use crate::commands::targets::{ArtifactReader, single_target};
use crate::request::Request;

const MAX_TEXT_BYTES: u64 = 1 << 20;
/// The time limit for one file's patch. Past it the patch is still correct, but may not be the shortest.
const DIFF_TIMEOUT: Duration = Duration::from_secs(2);

/// The files that differ between two artifacts.
pub struct ArtifactDiff {
    pub before: ArtifactName,
    pub after: ArtifactName,
    pub changes: Vec<(Change, Option<TextDiff>)>,
}

pub enum TextDiff {
    Unified(String),
    Binary,
    TooLarge,
}

/// Compares the files of two artifacts. With `text`, adds a patch for each changed file.
pub fn diff(
    request: &Request,
    [before, after]: [&str; 2],
    text: bool,
    remote: Option<&str>,
) -> Result<ArtifactDiff> {
    let reader = ArtifactReader::new(request, remote)?;
    let side = |pattern: &str| -> Result<_> {
        let targets = reader.select(&request.newest_outside_project(&[pattern.to_owned()]), None)?;
        let target = single_target(&targets, pattern)?;
        target.warn_if_failed(&request.reporter);
        let tree = reader.files(reader.require(target)?)?;
        Ok((target.strong_name()?, tree))
    };
    let ((before, old), (after, new)) = (side(before)?, side(after)?);
    let mut changes = old.changes_to(&new);
    changes.retain(|change| !change.is_mtime_only());
    changes.sort_by(|one, other| one.path.cmp(&other.path));
    let to_compare = |change: &Change| contents(change).filter(|_| text);
    reader.fetch(changes.iter().filter_map(to_compare).filter(are_small).flatten().flatten().collect())?;
    let compare = |change: Change| {
        let lines = to_compare(&change)
            .map(|digests| text_diff(request.store(), &change.path, digests))
            .transpose()?;
        Ok((change, lines))
    };
    Ok(ArtifactDiff { before, after, changes: changes.into_iter().map(compare).collect::<Result<_>>()? })
}

/// The digests of a file before and after.
type FileDigests = [Option<Digest>; 2];

/// The digests on both sides of a change. `None` if they are equal.
fn contents(change: &Change) -> Option<FileDigests> {
    let digest = |entry: &Option<Entry>| Some(entry.as_ref()?.as_file()?.digest);
    Some([digest(&change.before), digest(&change.after)]).filter(|[old, new]| old != new)
}

fn are_small(digests: &FileDigests) -> bool {
    digests.iter().flatten().all(|digest| digest.size() <= MAX_TEXT_BYTES)
}

fn text_diff(store: &Store, path: &str, digests: FileDigests) -> Result<TextDiff> {
    if !are_small(&digests) {
        return Ok(TextDiff::TooLarge);
    }
    let read = |digest: Option<Digest>| -> Result<_> {
        let bytes = digest.filter(|it| it.size() > 0).map(|it| store.read(&it)).transpose()?;
        Ok(String::from_utf8(bytes.unwrap_or_default()).ok().filter(|text| !text.contains('\0')))
    };
    let (Some(old), Some(new)) = (read(digests[0])?, read(digests[1])?) else { return Ok(TextDiff::Binary) };
    let label =
        |side: Option<Digest>, folder| side.map_or("/dev/null".to_owned(), |_| format!("{folder}/{path}"));
    let lines = similar::TextDiff::configure().timeout(DIFF_TIMEOUT).diff_lines(&old, &new);
    Ok(TextDiff::Unified(
        lines.unified_diff().header(&label(digests[0], "a"), &label(digests[1], "b")).to_string(),
    ))
}
