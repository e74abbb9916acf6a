use std::collections::BTreeMap;
use std::sync::Arc;

use bstd_store::{File, STAGED_MTIME, Store};
use tempfile::TempDir;

use super::*;
use crate::blobs::BlobOpener;
use crate::error::OperationError;
use crate::inode::FileData;

struct Fixture {
    table: InodeTable,
    store: Arc<Store>,
    _folder: TempDir,
}

/// Entries are `file=content`, `link->target` and `folder/`.
fn tree(store: &Store, entries: &[&str]) -> Tree {
    let mut tree = Tree::default();
    for entry in entries {
        if let Some((path, content)) = entry.split_once('=') {
            let digest = store.put_bytes(content.as_bytes()).unwrap();
            tree.insert(path, Entry::File(File { digest, executable: false, mtime: None })).unwrap();
        } else if let Some((path, target)) = entry.split_once("->") {
            tree.insert(path, Entry::Symlink(target.into())).unwrap();
        } else {
            tree.create_directory(entry).unwrap();
        }
    }
    tree
}

fn fixture(make_root: impl FnOnce(&Store) -> Tree) -> Fixture {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let storage = FileStorage::new(Arc::new(BlobOpener::new(store.clone(), None)));
    Fixture { table: InodeTable::new(make_root(&store), storage), store, _folder: folder }
}

fn listing(table: &mut InodeTable, ino: Ino) -> String {
    let mut entries = Vec::new();
    let note = |_: &mut InodeTable, entry: DirectoryEntry| {
        entries.push(format!("{}:{}", String::from_utf8_lossy(&entry.name), entry.ino));
        Ok(true)
    };
    table.list(ino, 2, note).unwrap();
    entries.join(" ")
}

fn create(table: &mut InodeTable, parent: Ino, name: &[u8]) -> Ino {
    table.create(parent, name, InodeBody::File(FileData::EMPTY), 0o644).unwrap()
}

#[test]
fn inodes_are_numbered_as_directories_are_seen_and_a_name_keeps_its_place() {
    let Fixture { mut table, _folder, .. } = fixture(|store| tree(store, &["a->z", "b/x=1", "c/y=1", "z=1"]));
    assert_eq!(listing(&mut table, ROOT), "z:2 b:3 c:4 a:5");
    assert_eq!((table.walk("c/y"), table.walk("b/x")), (Some(6), Some(7)));

    table.remove(ROOT, b"z").unwrap();
    create(&mut table, ROOT, b"new");
    create(&mut table, ROOT, b"z");
    table.remove(ROOT, b"a").unwrap();
    assert_eq!(listing(&mut table, ROOT), "z:9 b:3 c:4 new:8");
    let Attributes { size, links, sectors, .. } = table.attributes(ROOT).unwrap();
    assert_eq!((size, links, sectors), (7 * 256, 1, 8));
}

#[test]
fn a_read_only_file_can_be_linked_but_stays_read_only() {
    let Fixture { mut table, _folder, .. } = fixture(|store| {
        let mut root = tree(store, &["file=1"]);
        root.insert("out", Entry::Directory(Tree::default().with_read_only(Some(false)))).unwrap();
        root.with_read_only(Some(true))
    });
    let (file, out) = (table.walk("file").unwrap(), table.walk("out").unwrap());
    table.link(file, out, b"link").unwrap();
    let Attributes { links, ctime, .. } = table.attributes(file).unwrap();
    assert_eq!((links, ctime), (2, STAGED_MTIME));
    for refused in [table.write(file, 0, b"2"), table.remove(ROOT, b"file"), table.link(file, ROOT, b"other")]
    {
        assert!(matches!(refused, Err(OperationError::Refused(Errno::EROFS))));
    }
}

#[test]
fn a_removed_file_lasts_until_the_kernel_forgets_it() {
    let Fixture { mut table, store, _folder } = fixture(|_| Tree::default());
    let file = create(&mut table, ROOT, b"file");
    table.add_lookup(file).unwrap();
    table.write(file, 0, &vec![7; 1 << 20]).unwrap();
    table.remove(ROOT, b"file").unwrap();
    assert_eq!(table.read(file, 5, &mut [0; 10]).unwrap(), 10);
    let used = || bstd_store::disk_usage(store.root());
    assert!(used() >= 1 << 20);
    table.forget(file, 1);
    assert!(used() < 1 << 20 && table.attributes(file).is_err());
}

#[test]
fn what_no_tree_can_hold_fails_the_capture_with_its_path() {
    let Fixture { mut table, _folder, .. } = fixture(|store| tree(store, &["out/"]));
    let out = table.walk("out").unwrap();
    table.create(out, b"\xfe", InodeBody::Fifo, 0o644).unwrap();
    assert!(table.capture(out, false).unwrap().is_empty());
    let file = create(&mut table, out, b"\xff");
    assert!(matches!(table.capture(out, false), Err(OperationError::Host(ino, _)) if ino == file));
    assert_eq!(table.path_of(file).unwrap().as_os_str().as_bytes(), b"/out/\xff");
}

/// Sizes lie on both sides of the limit for memory, so data moves between blobs, memory and scratch files.
#[test]
fn random_changes_to_data_agree_with_a_model() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let large = format!("b={}", "staged ".repeat(30_000));
        let Fixture { mut table, store, _folder } = fixture(|store| tree(store, &["a=staged", &large]));
        create(&mut table, ROOT, b"c");
        let mut model = BTreeMap::from([
            ("a", b"staged".to_vec()),
            ("b", large.as_bytes()[2..].to_vec()),
            ("c", Vec::new()),
        ]);
        for _ in 0..30 {
            let name = ["a", "b", "c"][random.usize(..3)];
            let (ino, expected) = (table.walk(name).unwrap(), model.get_mut(name).unwrap());
            let mut size =
                || random.choice([0, 10, 5000, 400_000]).map(|most| random.usize(..=most)).unwrap();
            let (offset, length) = (size(), size() + 1);
            match random.u8(..3) {
                0 => {
                    let data = vec![random.u8(1..); length];
                    table.write(ino, offset as u64, &data).unwrap();
                    expected.resize(expected.len().max(offset + length), 0);
                    expected[offset..][..length].copy_from_slice(&data);
                }
                1 => {
                    let changes = AttributeChanges { size: Some(offset as u64), ..Default::default() };
                    table.set_attributes(ino, changes).unwrap();
                    expected.resize(offset, 0);
                }
                _ => {
                    let mut buffer = vec![0xff; length];
                    let count = table.read(ino, offset as u64, &mut buffer).unwrap();
                    let rest = expected.get(offset..).unwrap_or_default();
                    assert!(buffer[..count] == rest[..length.min(rest.len())], "seed {seed}");
                }
            }
        }
        let captured = table.capture(ROOT, false).unwrap();
        for (name, expected) in model {
            let digest = captured.get(name).unwrap().as_file().unwrap().digest;
            assert!(store.read(&digest).unwrap() == expected, "seed {seed}");
        }
        assert_eq!(store.read(&bstd_store::Digest::of(b"staged")).unwrap(), b"staged");
    }
}
