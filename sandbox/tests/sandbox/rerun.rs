//! The tests that need root, one of which runs this test program again as an ordinary user.

use std::env;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Output};

use libtest_mimic::Trial;
use nix::unistd::geteuid;

use crate::skip::{SKIP_LOG, SKIP_PREFIX, record_skip};

const ORDINARY_USER: &str = "everything_works_for_an_ordinary_user";

/// The given tests that need root, and the run as an ordinary user. Without root they are reported as skipped.
pub fn trials(root_tests: &[(&'static str, fn())]) -> Vec<Trial> {
    let names: Vec<_> = root_tests.iter().map(|(name, _)| *name).chain([ORDINARY_USER]).collect();
    let mut trials: Vec<_> = root_tests.iter().map(|&(name, test)| needing_root(name, test)).collect();
    trials.push(needing_root(ORDINARY_USER, move || rerun_as_nobody(&names)));
    trials
}

fn needing_root(name: &'static str, test: impl FnOnce() + Send + 'static) -> Trial {
    Trial::test(name, move || {
        if geteuid().is_root() {
            test()
        } else {
            record_skip(name, "root")
        }
        Ok(())
    })
}

fn rerun_as_nobody(except: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    let program = copy_of_this_program(folder.path()).get_program().to_owned();
    let as_nobody = Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .map(|it| it.join("tests/as-nobody"))
        .find(|it| it.exists());
    let mut rerun = Command::new(as_nobody.unwrap());
    rerun.arg(program).args(except.iter().flat_map(|name| ["--skip", name]));
    rerun.env_remove("TMPDIR").env_remove(SKIP_LOG).current_dir("/");
    let Output { status, stdout, stderr } = rerun.output().unwrap();
    let (stdout, stderr) = (String::from_utf8_lossy(&stdout), String::from_utf8_lossy(&stderr));
    assert!(status.success(), "{stdout}{stderr}");
    // The other user cannot write to the log of skips.
    for (test, need) in stderr.lines().filter_map(|it| it.strip_prefix(SKIP_PREFIX)?.split_once(" needs ")) {
        record_skip(&format!("{test} (as nobody)"), need);
    }
}

/// A command for a copy of this program, in `folder`, that anyone may run.
pub fn copy_of_this_program(folder: &Path) -> Command {
    let program = folder.join("program");
    // A copy written by this process could still be open in a child of another thread.
    assert!(Command::new("cp").arg(env::current_exe().unwrap()).arg(&program).status().unwrap().success());
    for path in [folder, &program] {
        fs::set_permissions(path, Permissions::from_mode(0o755)).unwrap();
    }
    Command::new(program)
}
