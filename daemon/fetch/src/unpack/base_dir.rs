//! Choosing the folder of an archive that becomes the root.

use std::collections::HashSet;

use bstd_store::Glob;

use super::{Member, MemberKind};
use crate::FetchError;

/// Makes the names of the members inside the base directory relative to it, and returns their
/// positions. The others stay, because hard links may refer to them.
pub fn select(members: &mut [Member], pattern: &str) -> Result<Vec<usize>, FetchError> {
    let base = if pattern.is_empty() { "" } else { first_match(members, pattern)? };
    if base.is_empty() {
        return Ok((0..members.len()).collect());
    }
    let prefix = format!("{}/", base.strip_suffix('/').unwrap_or(base));
    let make_relative = |path: &mut String| {
        remove_prefix(path, "./");
        remove_prefix(path, &prefix)
    };
    let mut inside = Vec::new();
    for (index, member) in members.iter_mut().enumerate() {
        if make_relative(&mut member.name) {
            inside.push(index);
            if let MemberKind::HardLink(target) = &mut member.kind {
                make_relative(target);
            }
        }
    }
    Ok(inside)
}

/// The alphabetically first folder that matches, among those listed and those that files imply.
///
/// BuildStream compares names without any leading dots and slashes. So an entry for `.` is the
/// folder "", which `*` matches first of all.
fn first_match<'a>(members: &'a [Member], pattern: &str) -> Result<&'a str, FetchError> {
    let listed: HashSet<&str> = members.iter().map(|member| &*member.name).collect();
    let glob = Glob::rooted(pattern);
    let mut first = None;
    for member in members {
        let name = member.name.trim_start_matches(['.', '/']);
        let is_better = |folder: &&str| first.is_none_or(|first| *folder < first) && glob.matches(folder);
        let found = if member.kind == MemberKind::Directory {
            Some(name).filter(is_better)
        } else {
            let parents = name.match_indices('/').map(|(slash, _)| &name[..slash]);
            parents.filter(is_better).find(|parent| !listed.contains(parent.trim_end_matches('/')))
        };
        first = found.or(first);
    }
    first.ok_or_else(|| FetchError::NoBaseDirectory(pattern.to_owned()))
}

fn remove_prefix(text: &mut String, prefix: &str) -> bool {
    let found = text.starts_with(prefix);
    if found {
        text.drain(..prefix.len());
    }
    found
}
