//! Running this test program again as an ordinary user.

use std::env;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Output};

use libtest_mimic::Trial;
use nix::unistd::geteuid;

/// Only root can change its user, and for anyone else the other tests have shown the same.
pub fn trials() -> Vec<Trial> {
    let trial = Trial::test("everything_works_for_an_ordinary_user", || {
        let folder = tempfile::tempdir()?;
        let program = copy_of_this_program(folder.path()).get_program().to_owned();
        let as_nobody = Path::new(env!("CARGO_MANIFEST_DIR"))
            .ancestors()
            .map(|it| it.join("tests/as-nobody"))
            .find(|it| it.exists());
        let Output { status, stdout, stderr } =
            Command::new(as_nobody.unwrap()).arg(program).env_remove("TMPDIR").current_dir("/").output()?;
        assert!(status.success(), "{}", String::from_utf8_lossy(&[stdout, stderr].concat()));
        Ok(())
    });
    vec![trial.with_ignored_flag(!geteuid().is_root())]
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
