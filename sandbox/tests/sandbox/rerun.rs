//! The tests that need root, one of which runs this test program again as an ordinary user.

use std::env;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Output};

use libtest_mimic::Trial;
use nix::unistd::geteuid;

use crate::skip::{SKIP_LOG, SKIP_PREFIX, record_skip};

const ROOT_TESTS: [(&str, fn()); 2] = [
    ("everything_works_for_an_ordinary_user", everything_works_for_an_ordinary_user),
    (
        "root_cannot_change_the_hosts_settings_or_devices",
        crate::root_cannot_change_the_hosts_settings_or_devices,
    ),
];

/// The tests that need root. For any other user they are reported as skipped.
pub fn trials() -> Vec<Trial> {
    let trial = |(name, test): (&'static str, fn())| {
        Trial::test(name, move || {
            if geteuid().is_root() {
                test();
            } else {
                record_skip(name, "root");
            }
            Ok(())
        })
    };
    ROOT_TESTS.map(trial).into()
}

fn everything_works_for_an_ordinary_user() {
    let folder = tempfile::tempdir().unwrap();
    let program = copy_of_this_program(folder.path()).get_program().to_owned();
    let as_nobody = Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .map(|it| it.join("tests/as-nobody"))
        .find(|it| it.exists());
    let mut rerun = Command::new(as_nobody.unwrap());
    rerun.arg(program).args(ROOT_TESTS.iter().flat_map(|(name, _)| ["--skip", name]));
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
