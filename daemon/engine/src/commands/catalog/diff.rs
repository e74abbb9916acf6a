//! How the files of two artifacts differ.

use std::time::Duration;

use bstd_base::Result;
use bstd_store::{ArtifactName, Change, Digest, Entry, Store};

use crate::commands::checkout::only;
use crate::commands::targets::ArtifactReader;
use crate::request::Request;

const LARGEST_TEXT: u64 = 1 << 20;
/// After this, a file's patch is still right, but may not be the shortest.
const DIFF_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Difference {
    pub before: ArtifactName,
    pub after: ArtifactName,
    pub changes: Vec<(Change, Option<TextDiff>)>,
}

pub enum TextDiff {
    Unified(String),
    Binary,
    TooLarge,
}

pub fn diff(
    request: &Request,
    [before, after]: [&str; 2],
    text: bool,
    remote: Option<&str>,
) -> Result<Difference> {
    let reader = ArtifactReader::new(request, remote)?;
    let side = |pattern: &str| -> Result<_> {
        let targets = reader.select(&request.or_newest(&[pattern.to_owned()]), None)?;
        let target = only(&targets, pattern)?;
        let tree = reader.files(reader.require(target)?)?;
        Ok((target.strong_name()?, tree))
    };
    let ((before, old), (after, new)) = (side(before)?, side(after)?);
    let mut changes = old.changes_to(&new);
    changes.retain(|change| !change.is_touch());
    changes.sort_by(|one, other| one.path.cmp(&other.path));
    let to_compare = |change: &Change| contents(change).filter(|_| text);
    reader.fetch(changes.iter().filter_map(to_compare).filter(are_small).flatten().flatten().collect())?;
    let compare = |change: Change| {
        let lines =
            to_compare(&change).map(|sides| text_diff(request.store(), &change.path, sides)).transpose()?;
        Ok((change, lines))
    };
    Ok(Difference { before, after, changes: changes.into_iter().map(compare).collect::<Result<_>>()? })
}

/// The contents of the file before and after.
type Sides = [Option<Digest>; 2];

/// `None` if they are the same.
fn contents(change: &Change) -> Option<Sides> {
    let digest = |entry: &Option<Entry>| Some(entry.as_ref()?.as_file()?.digest);
    Some([digest(&change.before), digest(&change.after)]).filter(|[old, new]| old != new)
}

fn are_small(sides: &Sides) -> bool {
    sides.iter().flatten().all(|digest| digest.size() <= LARGEST_TEXT)
}

fn text_diff(store: &Store, path: &str, sides: Sides) -> Result<TextDiff> {
    if !are_small(&sides) {
        return Ok(TextDiff::TooLarge);
    }
    let read = |digest: Option<Digest>| -> Result<_> {
        let bytes = digest.filter(|it| it.size() > 0).map(|it| store.read(&it)).transpose()?;
        Ok(String::from_utf8(bytes.unwrap_or_default()).ok().filter(|text| !text.contains('\0')))
    };
    let (Some(old), Some(new)) = (read(sides[0])?, read(sides[1])?) else { return Ok(TextDiff::Binary) };
    let label =
        |side: Option<Digest>, folder| side.map_or("/dev/null".to_owned(), |_| format!("{folder}/{path}"));
    let lines = similar::TextDiff::configure().timeout(DIFF_TIMEOUT).diff_lines(&old, &new);
    Ok(TextDiff::Unified(
        lines.unified_diff().header(&label(sides[0], "a"), &label(sides[1], "b")).to_string(),
    ))
}
