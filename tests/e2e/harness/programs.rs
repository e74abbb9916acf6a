//! Where the programs under test, and those that they are tested with, come from.

use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::{env, io};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The folder with `bstc` and `bstd`.
pub fn binaries() -> PathBuf {
    static BUILT: LazyLock<Result<PathBuf, String>> = LazyLock::new(build);
    path_setting("BSTD_TEST_BINARIES")
        .unwrap_or_else(|| BUILT.clone().unwrap_or_else(|log| panic!("cannot build bstc and bstd:\n{log}")))
}

/// Builds `bstc` and `bstd`, because Cargo builds no other package's binaries for a test.
fn build() -> Result<PathBuf, String> {
    let test_program = env::current_exe().unwrap();
    let folder = test_program.ancestors().nth(2).unwrap();
    let profile = folder.file_name().unwrap();
    let mut cargo = Command::new(env!("CARGO"));
    // With a test among the targets, dependencies get the features that `cargo test` compiled them with.
    cargo.args(["build", "--workspace", "--bins", "--test", "e2e"]).current_dir(repository());
    cargo.arg("--profile").arg(if profile == "debug" { "dev".as_ref() } else { profile });
    cargo.arg("--target-dir").arg(folder.parent().unwrap());
    // Some build scripts run again when these differ.
    for (name, _) in env::vars_os() {
        if name.to_str().is_some_and(|it| it.starts_with("CARGO_PKG_") || it.starts_with("CARGO_MANIFEST_")) {
            cargo.env_remove(name);
        }
    }
    let output = cargo.output().unwrap();
    output
        .status
        .success()
        .then(|| folder.to_owned())
        .ok_or_else(|| String::from_utf8_lossy(&output.stderr).into_owned())
}

pub fn busybox() -> PathBuf {
    env::split_paths(&env::var_os("PATH").unwrap())
        .map(|folder| folder.join("busybox"))
        .find(|it| it.is_file())
        .expect("a static busybox must be on PATH; tests/run installs one")
}

/// The real `bst`. Without it the test fails.
pub fn buildstream() -> PathBuf {
    let bst =
        path_setting("BSTD_TEST_BST").unwrap_or_else(|| repository().join("target/buildstream/bin/bst"));
    assert!(
        bst.is_file(),
        "there is no BuildStream at {}; run tests/install-buildstream, or set BSTD_TEST_BST",
        bst.display()
    );
    bst
}

/// A path from an environment variable. A relative one starts at the repository's root.
fn path_setting(name: &str) -> Option<PathBuf> {
    let value = env::var_os(name).filter(|it| !it.is_empty())?;
    path::absolute(repository().join(value)).ok()
}

/// Fails the test because `command` could not be started.
#[track_caller]
pub(super) fn cannot_start(command: &Command, error: io::Error) -> ! {
    panic!(
        "cannot start {:?}: {error}; tests/run installs the programs that tests need",
        command.get_program()
    )
}
