//! Reporting a test that cannot run on this machine. The `sandbox` crate's tests include this file too.
//!
//! Rust's test runner cannot skip a test once it has started, and calls it "ok". So each skip is also
//! appended to the file that [`SKIP_LOG`] names, from which `tests/run` prints its summary.

use std::env;
use std::fs::File;
use std::io::{self, Write};

pub const SKIP_LOG: &str = "BSTD_TEST_SKIP_LOG";
/// The start of the line that a skip prints on standard error.
pub const SKIP_PREFIX: &str = "SKIPPED ";

/// Records that `test` checked nothing, or fails it if `BSTD_TEST_NO_SKIPS` is set. `need` says what it takes to run.
#[track_caller]
pub fn record_skip(test: &str, need: &str) {
    assert!(
        env::var_os("BSTD_TEST_NO_SKIPS").is_none(),
        "BSTD_TEST_NO_SKIPS is set, and {test} needs {need}"
    );
    // One write for each line, so that those of parallel tests do not mix.
    let line = format!("{test} needs {need}\n");
    // Unlike `eprint!`, this is not captured by the test runner.
    io::stderr().write_all(format!("{SKIP_PREFIX}{line}").as_bytes()).unwrap();
    if let Some(log) = env::var_os(SKIP_LOG) {
        File::options().create(true).append(true).open(log).unwrap().write_all(line.as_bytes()).unwrap();
    }
}
