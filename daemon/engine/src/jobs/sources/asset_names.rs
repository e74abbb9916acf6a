//! How sources are named to a server, in the words of the Remote Asset API's qualifier lexicon.

use base64::prelude::{BASE64_STANDARD, Engine};
use bstd_plugins::{Origin, PinnedContent};
use bstd_remote::{Asset, Found};
use bstd_store::{Entry, Tree};

const COMMIT: &str = "vcs.commit";

/// The asset for a source at its ref. `None` if the ref is not a full hash, since the server might read it
/// differently.
pub(super) fn of_pinned(origin: &Origin<PinnedContent>) -> Option<Asset> {
    match &origin.wanted {
        PinnedContent::File { sha256, .. } => {
            let hash = hex::decode(sha256).ok().filter(|hash| hash.len() == 32)?;
            let integrity = format!("sha256-{}", BASE64_STANDARD.encode(hash));
            Some(Asset { uris: origin.urls.clone(), qualifiers: vec![("checksum.sri".into(), integrity)] })
        }
        PinnedContent::Commit(commit) => is_commit(commit).then(|| git_asset(&origin.urls, COMMIT, commit)),
    }
}

pub(super) fn of_branch(origin: &Origin<String>) -> Asset {
    git_asset(&origin.urls, "vcs.branch", &origin.wanted)
}

pub(super) fn commit_of(found: Found) -> Option<String> {
    found
        .qualifiers
        .into_iter()
        .find_map(|(name, value)| (name == COMMIT && is_commit(&value)).then_some(value))
}

/// Whether everyone who checks out a commit gets this tree. Servers and plugins differ on repositories,
/// submodules (an empty folder is one that was left out) and the conversions that attributes ask for.
pub(super) fn is_plain_checkout(tree: &Tree) -> bool {
    !tree.is_empty()
        && tree.entries().all(|(name, entry)| {
            ![".git", ".gitmodules", ".gitattributes"].contains(&name)
                && entry.as_directory().is_none_or(is_plain_checkout)
        })
}

/// Removes the mtimes and other properties that a server may add, and that staging a checkout does not.
pub(super) fn without_properties(tree: &Tree) -> Tree {
    Tree::from_entries(tree.entries().map(|(name, entry)| {
        let entry = match entry {
            Entry::File(file) => Entry::File(bstd_store::File { mtime: None, ..*file }),
            Entry::Directory(folder) => Entry::Directory(without_properties(folder)),
            Entry::Symlink(_) => entry.clone(),
        };
        (name.into(), entry)
    }))
}

fn git_asset(urls: &[String], qualifier: &str, value: &str) -> Asset {
    let qualifiers = [("resource_type", "application/x-git"), (qualifier, value)];
    Asset {
        uris: urls.to_vec(),
        qualifiers: qualifiers.map(|(name, value)| (name.into(), value.into())).into(),
    }
}

fn is_commit(text: &str) -> bool {
    text.len() == 40 && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}
