//! Random commands on the inode table, before and after random edits of their tree.

use std::sync::Arc;

use bstd_store::{Entry, File, Store, Timestamp, Tree};
use fastrand::Rng;
use prost::Message;

use super::{Changes, Question, Trace};
use crate::blobs::BlobOpener;
use crate::error::Result;
use crate::inode::{Attributes, FileData, Ino, InodeBody, ROOT};
use crate::storage::FileStorage;
use crate::table::{AttributeChanges, InodeTable, RenameMode};

const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const TEXTS: [&str; 4] = ["x", "y", "xy", ""];
/// Times before this are staged ones. Later ones are the clock's, and differ from run to run.
const RECENT: i64 = 1_600_000_000;

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn random_path(random: &mut Rng) -> Vec<&'static str> {
    (0..pick(random, &[1, 1, 2, 2, 2, 3])).map(|_| pick(random, &NAMES)).collect()
}

fn random_entry(random: &mut Rng, store: &Store, depth: usize) -> Entry {
    let (text, mtime) =
        (pick(random, &TEXTS), (random.u8(..8) == 0).then_some(Timestamp { seconds: 5, nanos: 0 }));
    match random.usize(..4 + 2 * depth) {
        0 => Entry::Symlink(pick(random, &TEXTS[..3]).into()),
        1..4 => {
            let digest = store.put_bytes(text.as_bytes()).unwrap();
            Entry::File(File { digest, executable: random.u8(..4) == 0, mtime })
        }
        _ => Entry::Directory(random_tree(random, store, depth - 1).with_mtime(mtime)),
    }
}

fn random_tree(random: &mut Rng, store: &Store, depth: usize) -> Tree {
    let entries =
        NAMES.map(|name| (random.u8(..3) > 0).then(|| (name.into(), random_entry(random, store, depth))));
    Tree::from_entries(entries.into_iter().flatten())
        .with_read_only((random.u8(..16) == 0).then(|| random.bool()))
}

/// The tree with one entry replaced, added, removed or renamed.
fn edited(random: &mut Rng, store: &Store, tree: &Tree) -> Tree {
    loop {
        let (mut copy, mut path) = (tree.clone(), random_path(random));
        let from = path.join("/");
        *path.last_mut().unwrap() = pick(random, &NAMES);
        let _ = match random.u8(..6) {
            0 => copy.remove(&from, true),
            1 | 2 => copy.rename(&from, &path.join("/")),
            kind => copy.insert(&from, random_entry(random, store, usize::from(kind == 3))),
        };
        if copy != *tree {
            return copy;
        }
    }
}

/// A command, which stands in for the kernel too, and all that it has learnt.
struct Command {
    table: InodeTable,
    random: Rng,
    learnt: Vec<String>,
}

impl Command {
    fn learn_attributes(&mut self, attributes: Attributes) {
        let Attributes { ino, kind, permissions, links, size, mtime, .. } = attributes;
        self.learnt.push(format!("{:?}", (ino, kind, permissions, links, size, mtime.seconds.min(RECENT))));
    }

    fn look_up(&mut self, path: &[&str]) -> Result<Ino> {
        path.iter().try_fold(ROOT, |parent, name| {
            let ino = self.table.child(parent, name.as_bytes())?.ok_or(nix::errno::Errno::ENOENT)?;
            let attributes = self.table.add_lookup(ino)?;
            self.learn_attributes(attributes);
            Ok(ino)
        })
    }

    /// The directory and the name at the end of a path, which the kernel looks up before it changes it.
    fn look_up_slot(&mut self, path: &[&'static str]) -> Result<(Ino, &'static [u8])> {
        let _ = self.look_up(path);
        Ok((self.look_up(&path[..path.len() - 1])?, path[path.len() - 1].as_bytes()))
    }

    fn list(&mut self, path: &[&str], with_attributes: bool) -> Result<String> {
        let (ino, mut entries, mut given) = (self.look_up(path)?, Vec::new(), Vec::new());
        self.table.list(ino, 0, |table, entry| {
            entries.push(format!("{:?}", (&entry.name, entry.ino, entry.kind)));
            given.extend(if with_attributes { table.attributes_for_listing(ino, &entry)? } else { None });
            Ok(true)
        })?;
        given.into_iter().for_each(|attributes| self.learn_attributes(attributes));
        Ok(entries.concat())
    }

    fn read(&mut self, path: &[&str], only_checksum: bool) -> Result<String> {
        let (ino, mut buffer) = (self.look_up(path)?, [0; 8]);
        Ok(match self.table.link_target(ino) {
            Ok(target) => format!("{target:?}"),
            Err(_) if only_checksum => format!("{:?}", self.table.checksum(ino)),
            Err(_) => format!("{:?}", (self.table.read(ino, 0, &mut buffer)?, buffer)),
        })
    }

    fn change_file(&mut self, kind: u8, path: &[&str], text: &str) -> Result<()> {
        let (ino, none) = (self.look_up(path)?, AttributeChanges::default());
        match kind {
            0 => self.table.write(ino, 0, text.as_bytes()),
            1 => self
                .table
                .set_attributes(ino, AttributeChanges { size: Some(text.len() as u64), ..none })
                .map(drop),
            _ => self
                .table
                .set_attributes(ino, AttributeChanges { permissions: Some(0o755), ..none })
                .map(drop),
        }
    }

    fn change_name(&mut self, kind: u8, path: &[&'static str], other: &[&'static str]) -> Result<()> {
        let (parent, name) = self.look_up_slot(path)?;
        match kind {
            0 => self.table.create(parent, name, InodeBody::File(FileData::EMPTY), 0o644).map(drop),
            1 => self
                .table
                .create(parent, name, InodeBody::directory(parent, Tree::default()), 0o755)
                .map(drop),
            2 => self.table.remove(parent, name),
            // The kernel refuses to move a directory into itself, and to link one.
            _ if path.starts_with(other) || other.starts_with(path) => Ok(()),
            3 => {
                let file = self.look_up(other)?;
                if self.table.child(file, b"a").is_ok() {
                    Ok(())
                } else {
                    self.table.link(file, parent, name)
                }
            }
            _ => {
                let (from, mode) = (
                    self.look_up_slot(other)?,
                    if kind == 4 { RenameMode::Exchange } else { RenameMode::Replace },
                );
                self.table.rename(from, (parent, name), mode)
            }
        }
    }

    fn step(&mut self) {
        let random = &mut self.random;
        let (kind, path, other, text) =
            (random.u8(..18), random_path(random), random_path(random), pick(random, &TEXTS));
        let outcome = match kind {
            0 | 1 => self.look_up(&path).map(|_| String::new()),
            2..5 => self.read(&path, kind == 4),
            5 | 6 => self.list(&path[1..], kind == 6),
            7..10 => self.change_file(kind - 7, &path, text).map(|()| String::new()),
            _ => self.change_name(kind - 10, &path, &other).map(|()| String::new()),
        };
        self.learnt.push(format!("{outcome:?}"));
    }
}

/// Runs the command that `seed` stands for. Returns its trace, what it learnt, and the tree that it left.
fn run(store: &Arc<Store>, root: &Tree, seed: u64) -> (Trace, Vec<String>, Tree) {
    let storage = FileStorage::new(Arc::new(BlobOpener::new(store.clone(), None)));
    let mut table = InodeTable::new(root.clone(), storage);
    table.withhold_attributes();
    let mut command = Command { table, random: Rng::with_seed(seed), learnt: Vec::new() };
    command.table.walk("");
    (0..=seed % 6).for_each(|_| command.step());
    let trace = Trace::decode(&*Trace::record(command.table.observations()).encode_to_vec()).unwrap();
    (trace, command.learnt, command.table.capture(ROOT, false).unwrap())
}

/// `None` if the trace, as `alter` leaves it, forbids reuse. Otherwise, whether the reused result is right.
fn reuse_is_right(store: &Arc<Store>, seed: u64, alter: impl FnOnce(&mut Trace)) -> Option<bool> {
    let mut random = Rng::with_seed(!seed);
    let before = random_tree(&mut random, store, 2);
    let after = edited(&mut random, store, &before);
    let (mut trace, learnt, result) = run(store, &before, seed);
    assert!(trace.is_well_formed() && trace.first_difference(&before).is_none(), "seed {seed}");
    alter(&mut trace);
    if trace.first_difference(&after).is_some() {
        return None;
    }
    let reused = Changes::between(&before.as_captured(false), &result).apply(&after.as_captured(false));
    let (_, fresh_learnt, fresh_result) = run(store, &after, seed);
    Some(learnt == fresh_learnt && reused.ok() == Some(fresh_result))
}

/// `BSTD_TEST_TRACE_CASES` sets how many cases run.
#[test]
fn a_reused_result_equals_a_fresh_one() {
    let cases = std::env::var("BSTD_TEST_TRACE_CASES").map_or(3000, |count| count.parse().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let (store, mut reused) = (Store::open(folder.path()).unwrap(), 0);
    for seed in 0..cases {
        let outcome = reuse_is_right(&store, seed, |_| ());
        assert_ne!(outcome, Some(false), "seed {seed}");
        reused += u64::from(outcome.is_some());
    }
    println!("{reused} of {cases} were reused");
    assert!(reused > cases / 10);
}

fn leave_out(trace: &mut Trace, question: Question) {
    for directory in &mut trace.directories {
        match question {
            Question::Absence => directory.absent.clear(),
            Question::Shape => directory.shape = None,
            Question::Listing => directory.listing = None,
            Question::Subtree => directory.is_whole = false,
            Question::Place => directory.entries.iter_mut().for_each(|entry| entry.place = None),
            Question::Attributes => directory.entries.iter_mut().for_each(|entry| entry.attributes = None),
            Question::Data => directory.entries.iter_mut().for_each(|entry| entry.data = None),
            Question::Target => directory.entries.iter_mut().for_each(|entry| entry.target = None),
        }
    }
}

#[test]
fn without_any_one_kind_of_question_a_wrong_result_is_reused() {
    use Question::*;
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    for question in [Absence, Place, Attributes, Data, Target, Shape, Listing, Subtree] {
        let goes_wrong =
            |seed| reuse_is_right(&store, seed, |trace| leave_out(trace, question)) == Some(false);
        assert!((0..100_000).any(goes_wrong), "{question:?}");
    }
}

#[test]
fn a_damaged_trace_is_refused_or_can_be_checked() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let mut refused = 0;
    for seed in 0..1000 {
        let mut random = Rng::with_seed(seed);
        let tree = random_tree(&mut random, &store, 2);
        let mut bytes = run(&store, &tree, seed).0.encode_to_vec();
        let position = random.usize(..bytes.len());
        bytes[position] = random.u8(..4);
        match Trace::decode(&*bytes).ok().filter(Trace::is_well_formed) {
            Some(trace) => drop((trace.paths(), trace.first_difference(&edited(&mut random, &store, &tree)))),
            None => refused += 1,
        }
    }
    assert!(refused > 0);
}
