//! Lays members out as extracting them to a disk, in order, would.

use std::cell::OnceCell;
use std::collections::HashMap;

use bstd_store::Tree;

use super::contents::Digests;
use super::memory_fs::{MemoryFs, PathError};
use super::{Member, MemberKind};
use crate::{ArchiveLimits, ExceededLimit, FetchError};

/// The tree of the members at the `chosen` positions.
pub fn extract(
    members: &[Member],
    digests: &Digests,
    chosen: &[usize],
    limits: ArchiveLimits,
) -> Result<Tree, FetchError> {
    let mut extraction =
        Extraction { members, digests, file_system: MemoryFs::new(), originals: OnceCell::new() };
    for &index in chosen {
        let name = || members[index].name.clone();
        if normalised(&members[index].name).is_none() {
            return Err(FetchError::MemberOutside(name()));
        }
        if let MemberKind::HardLink(target) = &members[index].kind
            && normalised(target).is_none()
        {
            return Err(FetchError::HardLinkOutside { member: name(), target: target.clone() });
        }
        extraction.extract(index).map_err(|problem| match problem {
            PathError::Outside => FetchError::MemberOutside(name()),
            _ => FetchError::BadMember { member: name(), problem: problem.to_string() },
        })?;
        // The folders that names imply count too.
        if extraction.file_system.entries_made() > limits.entries {
            return Err(ExceededLimit::Entries(limits.entries).into());
        }
    }
    Ok(extraction.file_system.to_tree())
}

struct Extraction<'a> {
    members: &'a [Member],
    digests: &'a Digests,
    file_system: MemoryFs,
    /// The result of [`originals`], computed on first use because few archives need it.
    originals: OnceCell<Vec<Option<usize>>>,
}

impl Extraction<'_> {
    fn extract(&mut self, index: usize) -> Result<(), PathError> {
        let Member { name: path, kind, executable, is_utf8 } = &self.members[index];
        if !is_utf8 && *kind != MemberKind::Special {
            return Err(PathError::InvalidName);
        }
        let original = match kind {
            MemberKind::HardLink(target) if self.file_system.link(path, target)? => None,
            _ => Some(self.original(index)?),
        };
        match original.map(|index| (&self.members[index].kind, self.digests.get(&index))) {
            Some((_, Some(digest))) => self.file_system.write(path, *digest)?,
            Some((MemberKind::Directory, _)) => self.file_system.make_directory(path)?,
            Some((MemberKind::Symlink(target), _)) => self.file_system.symlink(path, target)?,
            _ => {}
        }
        // A mode lands on whatever the path leads to, even if that is another member's file.
        if matches!(kind, MemberKind::File | MemberKind::HardLink(_)) {
            self.file_system.set_executable(path, *executable);
        }
        Ok(())
    }

    /// The member to copy when a hard link cannot be made. Any other member is its own original.
    fn original(&self, index: usize) -> Result<usize, PathError> {
        let MemberKind::HardLink(_) = self.members[index].kind else { return Ok(index) };
        self.originals.get_or_init(|| originals(self.members))[index].ok_or(PathError::NoLinkTarget)
    }
}

/// For each member, the one that holds its data. A hard link has that of the last member before it that has
/// its target's name.
fn originals(members: &[Member]) -> Vec<Option<usize>> {
    let spelling = |path| Some(normalised(path)?.join("/"));
    let mut latest = HashMap::new();
    let mut originals = Vec::with_capacity(members.len());
    for (index, member) in members.iter().enumerate() {
        let original = match &member.kind {
            MemberKind::HardLink(target) => spelling(target).and_then(|target| *latest.get(&target)?),
            _ => Some(index),
        };
        latest.extend(spelling(&member.name).map(|name| (name, original)));
        originals.push(original);
    }
    originals
}

/// The names in a path once `.` and `..` are gone, unless it is absolute or climbs out.
fn normalised(path: &str) -> Option<Vec<&str>> {
    let mut names = Vec::new();
    for name in path.split('/') {
        match name {
            "" | "." => {}
            ".." => drop(names.pop()?),
            _ => names.push(name),
        }
    }
    (!path.starts_with('/')).then_some(names)
}
