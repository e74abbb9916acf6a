use bstd_base::Reason;

use super::*;
use crate::testing::tree;

fn shared(a: &Tree, b: &Tree, path: &str) -> bool {
    Arc::ptr_eq(&a.directory(path).unwrap().0, &b.directory(path).unwrap().0)
}

#[test]
fn digests_are_those_of_buildbox() {
    assert_eq!(Tree::default().digest(), Digest::of(b""));
    let tree = tree(&[
        "empty=",
        "f644=x644",
        "f645=x645",
        "f654=x654",
        "f744*=x744",
        "e/",
        "l->./a//../b/",
        "l2->/abs",
    ]);
    assert_eq!(
        tree.digest().to_string(),
        "09fa8de66732dac4fdd50dca8223931c699e818e385e152bc78ddb96ba790a72/493"
    );
}

#[test]
fn paths_are_forgiving_but_follow_no_symlinks() {
    let tree = tree(&["a/b/f=1", "link->a"]);
    assert_eq!(tree.get("/../a//./b/../b/f"), tree.get("a/b/f"));
    assert_eq!(tree.directory("").unwrap(), tree);
    assert_eq!(tree.get("link/b"), None);
    let reason = |path| tree.directory(path).unwrap_err().reason();
    assert_eq!([reason("link"), reason("a/b/f/..")], [const { Some(Reason::NotADirectory) }; 2]);
    assert_eq!(reason("x/../a"), Some(Reason::DirectoryNotFound));
    assert_eq!(tree.lookup("a/x", false), Err(TreeError::NotFound("a/x".into())));
}

#[test]
fn symlinks_resolve_inside_the_tree() {
    let mut tree = tree(&["usr/lib/f=1", "lib->usr/lib", "usr/abs->/lib/f", "loop->./loop", "dangling->x"]);
    assert_eq!(tree.resolve("lib/../abs").unwrap(), "usr/lib/f");
    assert_eq!(tree.lookup("usr/abs", true).ok().as_ref(), tree.get("usr/lib/f"));
    assert!(matches!(tree.lookup("loop", true), Err(TreeError::SymlinkLoop(_))));
    assert_eq!(tree.create_directory_through_symlinks("lib/a/../b").unwrap(), "usr/lib/b");
    assert!(tree.get("usr/lib/a").is_some());
    assert!(tree.create_directory_through_symlinks("dangling/a").is_err());
}

#[test]
fn changes_leave_clones_alone_and_share_the_rest() {
    let original = tree(&["a/b/f=1", "c/g=2"]);
    let digest = original.digest();
    let mut changed = original.clone();
    changed.rename("a/b", "a/moved").unwrap();
    assert_eq!(changed, tree(&["a/moved/f=1", "c/g=2"]));
    assert!(original.digest() == digest && shared(&original, &changed, "c"));

    assert_eq!(changed.rename("a", "a/moved/x"), Err(TreeError::MoveIntoItself("a".into())));
    assert_eq!(changed.remove("a", false), Err(TreeError::NotEmpty("a".into())));
    assert!(changed.edit("c", false, |c| c.remove("g", false).and(c.remove("g", false))).is_err());
    changed.remove("a", true).unwrap();
    assert_eq!(changed, tree(&["c/g=2"]));
}

#[test]
fn listing_puts_files_before_directories() {
    assert_eq!(tree(&["a/z=", "a/b/", "c->a", "b="]).paths(), ["b", "c", "a", "a/z", "a/b"]);
}

#[test]
fn importing_reports_overlaps() {
    let mut target = tree(&["a->x", "b=old", "empty/", "full/f=1", "sub/f=old"]);
    let source = tree(&["a->y", "b=new", "empty=1", "full=1", "sub/f=new", "new/f=1"]);
    let report = target.import(&source, None).unwrap();
    assert_eq!(report.overwritten, ["sub/f", "b", "empty", "a"]);
    assert_eq!(report.ignored, ["full"]);
    assert_eq!(target, tree(&["a->y", "b=new", "empty=1", "full/f=1", "sub/f=new", "new/f=1"]));
    assert!(shared(&target, &source, "new"));

    let error = target.import(&tree(&["a/f=1"]), Some(&|_| false)).unwrap_err();
    assert_eq!(error.to_string(), "Destination is a symlink, not a directory: /a");
}

#[test]
fn filters_keep_parents_and_chosen_empty_directories() {
    let source = tree(&["a/b/keep=1", "a/drop=1", "c/drop=1", "keep/drop=1"]);
    let keep = |path: &str| path.ends_with("keep");
    let filtered = source.filtered(&keep);
    assert_eq!(filtered, tree(&["a/b/keep=1", "keep/"]));
    assert!(shared(&source, &filtered, "a/b"));

    let mut target = tree(&["a/drop=0", "c/"]);
    assert_eq!(target.import(&source, Some(&keep)), Ok(ImportReport::default()));
    assert_eq!(target, tree(&["a/b/keep=1", "a/drop=0", "c/", "keep/"]));
}

#[test]
fn a_directory_keeps_its_mtime_until_it_changes() {
    let mut dated = tree(&["a/b/f=1"]).with_mtime(Some(STAGED_MTIME));
    dated.import(&tree(&["a/b/"]), None).unwrap();
    dated.edit("a", true, |_| Ok(())).unwrap();
    assert_eq!(dated.mtime(), Some(STAGED_MTIME));
    dated.import(&tree(&["a/b/g=1"]), None).unwrap();
    assert_eq!(dated.mtime(), None);
}

#[test]
fn applied_changes_win_and_spare_the_rest() {
    let before = tree(&["src/a=1", "src/b=1", "src/gone=1", "both=1"]);
    let after = tree(&["src/a=2", "src/b=1", "src/new=1"]);
    let mut built = tree(&["src/a=built", "src/b=built", "src/gone=1", "src/a.o=1"]);
    built.apply_changes(&before, &after);
    assert_eq!(built, tree(&["src/a=2", "src/b=built", "src/new=1", "src/a.o=1"]));
}

#[test]
fn memoised_digests_follow_random_edits() {
    fn rebuilt(tree: &Tree) -> Tree {
        let copy =
            |entry: &Entry| entry.as_directory().map_or(entry.clone(), |t| Entry::Directory(rebuilt(t)));
        Tree::from_entries(tree.entries().map(|(name, entry)| (name.into(), copy(entry))))
    }
    let mut random = fastrand::Rng::with_seed(2);
    let mut tree = Tree::default();
    for step in 0..2000 {
        let mut path = || [(); 3].map(|()| ["a", "b", "c", "", ".."][random.usize(..5)]).join("/");
        let _ = match step % 5 {
            0 => tree.create_directory(&path()),
            1 => tree.insert(&path(), Entry::Symlink(path().into())),
            2 => tree.rename(&path(), &path()),
            3 => tree.remove(&path(), true),
            _ => tree.directory(&path()).and_then(|source| tree.import(&source, None)).map(drop),
        };
        assert_eq!((tree.digest(), tree.depth()), (rebuilt(&tree).digest(), rebuilt(&tree).depth()));
    }
}
