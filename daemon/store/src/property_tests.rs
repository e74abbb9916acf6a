//! Property tests on mutated names, patterns and messages.

use bstd_mutation::{check_bytes, check_texts};

use crate::testing::tree;
use crate::tree::{Listing, is_valid_name};
use crate::{ArtifactName, Digest, Glob, Tree};

#[test]
fn a_digest_reads_back() {
    check_texts(&[Digest::of(b"abc").to_string()], 5000, |text| {
        let Ok(digest) = text.parse::<Digest>() else { return };
        assert_eq!(digest.to_string().parse(), Ok(digest));
        assert_eq!(Digest::try_from(&digest.into()), Ok(digest));
    });
}

#[test]
fn an_artifact_name_is_three_plain_names() {
    let samples = ["p/a-b.1", "../.", "é/."].map(|start| format!("{start}/{}", "a1".repeat(32)));
    check_texts(&samples, 5000, |text| {
        assert!(!ArtifactName::new("p", text, "k").element().contains(['/', '\0']));
        let Ok(name) = text.parse::<ArtifactName>() else { return };
        assert_eq!(name.to_string(), text);
        assert!([name.project(), name.element(), name.key()].into_iter().all(is_valid_name));
    });
}

#[test]
fn a_wider_glob_matches_no_less() {
    check_texts(&["/usr/**/lib*.so.? /usr/a/libé.so.1", "[!a-c]*[]x-]é d-é", "a[b a[b"], 5000, |text| {
        let (pattern, path) = text.split_once(' ').unwrap_or((text, text));
        if Glob::new(pattern).matches(path) {
            assert!(Glob::new(&format!("**{pattern}**")).matches(&format!("é/{path}/é")));
        }
        assert!(path.contains(['*', '?', '[']) || Glob::rooted(path).matches(path));
    });
}

#[test]
fn a_directory_that_decodes_keeps_its_bytes_and_has_plain_names() {
    let samples =
        [tree(&["a=1", "b*=2", "c->../é", "d/e=3"]), tree(&["..a->/", "b/"]).with_read_only(Some(true))];
    check_bytes(&samples.map(|tree| tree.encode()), 5000, |bytes| {
        let Ok(listing) = Listing::decode(bytes.to_vec(), Digest::of(bytes)) else { return };
        let below = listing.directories().map(|_| Tree::default()).collect();
        let tree = listing.into_tree(below);
        assert_eq!((tree.encode(), tree.digest()), (bytes.to_vec(), Digest::of(bytes)));
        assert!(tree.entries().all(|(name, _)| is_valid_name(name)));
    });
}
