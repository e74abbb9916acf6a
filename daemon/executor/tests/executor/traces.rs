//! Random shell commands in the real sandbox, before and after random edits of their root.
//!
//! A case is a build, after an integration command in half of them. It runs once with tracing. Then edits are tried
//! one by one, and each stays if the traces still hold. One fresh run checks all that stayed.

use std::{env, io};

use bstd_executor::{Action, Cleanup, Recording};
use bstd_store::{Digest, Entry, File, Tree};
use fastrand::Rng;

use crate::fixture::{Fixture, action};

/// A dependency's files, the element's own sources, and its output.
const FOLDERS: [&str; 3] = ["/dep", "/build", "/out"];
const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const TEXTS: [&str; 5] = ["x", "y", "xy", "yx", ""];
const TARGETS: [&str; 6] = ["a", "b", "c/a", "../b", "/dep/a", "/dep/b"];
const EDITS_PER_CASE: usize = 24;

/// Commands that change nothing. `@` stands for a path, and `#` for a name.
const QUESTIONS: &[&str] = &[
    "cat @",
    "cat @/#",
    "cat @/*",
    "test -e @; echo $?",
    "test -d @; echo $?",
    "test -x @; echo $?",
    "test -s @; echo $?",
    "test -w @; echo $?",
    "test @ -ef @; echo $?",
    "stat -c '%s %b' @",
    "stat -c %i @",
    "stat -c '%h %a %F' @",
    "stat -L -c '%s %i %h %a' @",
    "ls @",
    "ls -ai @",
    "ls -iR @",
    // The time of a changed file is the clock's.
    "ls -ln @ >/tmp/list; sed 's/[A-Z][a-z][a-z] .*:[0-9][0-9]/now/' /tmp/list",
    "echo @/*",
    "for name in @/*1; do stat -c %s $name; done",
    "find @",
    "find @ -size +1c",
    "find @ -empty",
    "readlink @",
    "cd @ && pwd -P && stat -c %i .",
];

const CHANGES: &[&str] = &[
    "cp @ @",
    "cp -a @ /out/#",
    "mv @ @",
    "mv @ /out/#",
    "ln @ @",
    "ln @ /out/#",
    "ln -s # @",
    "rm @",
    "rm -r @",
    "rmdir @",
    "mkdir @",
    "mkdir -p @/#",
    "chmod +x @",
    "chmod -x @",
    "touch @",
    "echo -n x >>@",
    "echo -n x >@",
    ": >@",
    "truncate -s 1 @",
    "echo -n y 1<>@",
    "set -C; echo -n x >@",
];

/// What a command printed, and the root that it left.
type Outcome = (String, Tree);

/// A command that has run with tracing.
struct Traced {
    action: Action,
    output: String,
    recording: Digest,
    written: Digest,
}

struct Generator<'a> {
    random: Rng,
    fixture: &'a Fixture,
    /// The paths that the commands name. Edits at and near them are the likeliest to matter.
    named: Vec<String>,
}

impl Generator<'_> {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    fn file(&mut self) -> Entry {
        let digest = self.fixture.store.put_bytes(self.pick(&TEXTS).as_bytes()).unwrap();
        Entry::File(File { digest, executable: self.random.u8(..4) == 0, mtime: None })
    }

    fn entry(&mut self, depth: usize) -> Entry {
        match self.random.usize(..4 + 2 * depth) {
            0 => Entry::Symlink(self.pick(&TARGETS).into()),
            1..4 => self.file(),
            _ => self.folder(depth - 1),
        }
    }

    fn folder(&mut self, depth: usize) -> Entry {
        let entries = NAMES.map(|name| (self.random.u8(..4) > 0).then(|| (name.into(), self.entry(depth))));
        Entry::Directory(Tree::from_entries(entries.into_iter().flatten()))
    }

    fn root(&mut self) -> Tree {
        let applets = ["cp", "readlink", "rmdir", "sed", "truncate"].map(|it| format!("bin/{it}->busybox"));
        let mut root = self.fixture.with(&applets.each_ref().map(String::as_str));
        for (path, depth) in FOLDERS.into_iter().zip([2, 2, 0]) {
            root.insert(path, self.folder(depth)).unwrap();
        }
        if self.random.u8(..4) == 0 {
            // Its listing takes several replies, and may have more files than are ever listed without attributes.
            let mut kinds = [(); 12].map(|()| self.file());
            (kinds[0], kinds[1]) = (self.folder(0), Entry::Symlink("f1".into()));
            let entries =
                (0..self.random.usize(40..700)).map(|it| (format!("f{it}").into(), self.pick(&kinds)));
            let (large, path) = (Tree::from_entries(entries), format!("{}/large", self.pick(&FOLDERS[..2])));
            root.insert(&path, Entry::Directory(large)).unwrap();
            self.named.extend([path.clone(), path]);
        }
        root
    }

    /// A path below one of the folders. Most exist.
    fn path(&mut self, root: &Tree) -> String {
        let mut path = match self.random.u8(..5) {
            0..2 if !self.named.is_empty() => self.named[self.random.usize(..self.named.len())].clone(),
            _ => self.pick(&["/dep", "/dep", "/build", "/build", "/build", "/out"]).to_owned(),
        };
        while let Some(Entry::Directory(folder)) = root.get(&path)
            && (FOLDERS.contains(&path.as_str()) || self.random.bool())
        {
            let names: Vec<_> = folder.entries().map(|(name, _)| name).collect();
            let is_any = names.is_empty() || self.random.u8(..5) == 0;
            path = format!("{path}/{}", self.pick(if is_any { &NAMES[..] } else { &names }));
        }
        path
    }

    fn script(&mut self, root: &Tree) -> String {
        let mut script = String::from("set +e\n");
        for _ in 0..self.random.usize(1..7) {
            let is_question = self.random.bool();
            script.push('(');
            for character in self.pick(if is_question { QUESTIONS } else { CHANGES }).chars() {
                match character {
                    '@' if is_question && self.random.u8(..6) == 0 => script += self.pick(&FOLDERS),
                    '@' => {
                        let path = self.path(root);
                        script += &path;
                        self.named.push(path);
                    }
                    '#' => script += self.pick(&NAMES),
                    _ => script.push(character),
                }
            }
            script += ")\n";
        }
        // A new file's number shows how many inodes all that came before has numbered.
        script + "echo >/out/last; stat -c %i /out/last; rm /out/last"
    }

    /// The commands of a case, still without their roots.
    fn actions(&mut self, root: &Tree) -> Vec<Action> {
        let integration = self.random.bool().then(|| action(Tree::default(), &["/"], &self.script(root)));
        let is_read_only = self.random.u8(..3) > 0;
        let writable: &[_] = if is_read_only { &["/build", "/out"] } else { &["/"] };
        let mut build = action(Tree::default(), writable, &self.script(root));
        build.working_directory = "/build".into();
        build.cleanup = (is_read_only && self.random.bool())
            .then(|| Cleanup { folder: "/build".into(), script: String::new() });
        integration.into_iter().chain([build]).collect()
    }

    /// The root with one entry changed, added, removed or renamed.
    fn edited(&mut self, root: &Tree) -> Tree {
        loop {
            let (mut copy, path) = (root.clone(), self.path(root));
            let beside =
                format!("{}/{}", path.rsplit_once('/').unwrap().0, self.pick(&["a", "c", "cc", "e"]));
            let _ = match (self.random.u8(..8), root.get(&path)) {
                (0, _) => copy.remove(&path, true),
                (1, _) => copy.rename(&path, &beside),
                (2, _) => copy.insert(&path, self.entry(1)),
                (3, Some(Entry::File(file))) => {
                    copy.insert(&path, Entry::File(File { executable: !file.executable, ..*file }))
                }
                (_, Some(Entry::Symlink(_))) => {
                    copy.insert(&path, Entry::Symlink(self.pick(&TARGETS).into()))
                }
                (_, Some(Entry::Directory(_))) => Ok(()),
                _ => copy.insert(&path, self.file()),
            };
            if copy != *root {
                return copy;
            }
        }
    }
}

fn run_traced(fixture: &Fixture, action: Action) -> (Traced, Tree) {
    let (running, reader) = fixture.start(&action, Vec::new()).unwrap();
    let (output, finished) = (io::read_to_string(reader).unwrap(), running.wait().unwrap());
    assert_eq!(finished.exit_code(), 0, "{output}");
    let (trace, root) = (finished.trace().unwrap(), finished.capture().unwrap());
    let (recording, written) = Recording::save(&fixture.store, &action, trace, &root).unwrap().unwrap();
    (Traced { action, output, recording, written }, root)
}

/// What each command would do, the first in `root`, if all traces hold.
fn replay(fixture: &Fixture, commands: &[Traced], root: &Tree) -> Option<Vec<Outcome>> {
    let mut root = root.clone();
    let outcomes = commands.iter().map(|command| {
        let action = Action { root: root.clone(), ..command.action.clone() };
        let recording = Recording::load(&fixture.store, &command.recording).unwrap();
        recording.first_difference(&action).unwrap().is_none().then(|| {
            root = recording.replay(&action, fixture.store.load_tree(&command.written).unwrap()).unwrap();
            (command.output.clone(), root.clone())
        })
    });
    outcomes.collect()
}

/// Runs one case, and returns how many of its edits the traces allowed.
fn check(fixture: &mut Fixture, seed: u64) -> usize {
    fixture.is_traced = true;
    let mut generator = Generator { random: Rng::with_seed(seed), fixture, named: Vec::new() };
    let original = generator.root();
    let (mut commands, mut root) = (Vec::new(), original.clone());
    for action in generator.actions(&original) {
        let (command, result) = run_traced(fixture, Action { root, ..action });
        commands.push(command);
        root = result;
    }

    let (mut edited, mut allowed) = (original.clone(), 0);
    for _ in 0..EDITS_PER_CASE {
        let candidate = generator.edited(&edited);
        if replay(fixture, &commands, &candidate).is_some() {
            (edited, allowed) = (candidate, allowed + 1);
        }
    }

    fixture.is_traced = false;
    let mut root = edited.clone();
    for (command, reused) in commands.iter().zip(replay(fixture, &commands, &edited).unwrap()) {
        let fresh = fixture.run(&Action { root, ..command.action.clone() });
        assert!(
            fresh == reused,
            "BSTD_TEST_SEED={seed}\n{}\nedits: {:#?}\nreused:\n{}\nfresh:\n{}\nfrom the reused root to the fresh: {:#?}",
            command.action.arguments[2],
            original.changes_to(&edited).iter().map(|change| &change.path).collect::<Vec<_>>(),
            reused.0,
            fresh.0,
            reused.1.changes_to(&fresh.1).iter().map(|change| &change.path).collect::<Vec<_>>(),
        );
        root = fresh.1;
    }
    allowed
}

pub fn a_reused_result_equals_a_fresh_one(mut fixture: Fixture) {
    let setting = |name, default: u64| env::var(name).map_or(default, |it| it.parse().unwrap());
    let (first, cases) = (setting("BSTD_TEST_SEED", 0), setting("BSTD_TEST_TRACE_SANDBOX_CASES", 25));
    let allowed: Vec<_> = (first..first + cases).map(|seed| check(&mut fixture, seed)).collect();
    let (reused, edits) = (allowed.iter().filter(|it| **it > 0).count(), allowed.iter().sum::<usize>());
    let tried = allowed.len() * EDITS_PER_CASE;
    println!("{reused} of {cases} cases were reused after edits; traces allowed {edits} of {tried} edits");
    assert!(cases < 25 || (tried / 8..tried * 7 / 8).contains(&edits));
}
