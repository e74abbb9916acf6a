//! Checks that the daemon's answers and builds match the files on disk.

use std::fs;
use std::process::Command;

use super::leftovers::OtherTempFolders;
use super::{Project, tool};

impl Project {
    /// Returns the keys and states that the daemon shows, and asserts that `--no-daemon` shows the same.
    #[track_caller]
    pub fn verified_states(&self, targets: &str) -> String {
        let show = format!("show --format '%{{name}} %{{full-key}} %{{state}}' {targets}");
        let resident = self.ok(&show);
        assert_eq!(resident, self.ok(&format!("--no-daemon {show}")));
        resident
    }

    /// Asserts that `target` builds to a copy of `folder`, with a valid cache and no leftovers.
    #[track_caller]
    pub fn assert_builds_to(&self, target: &str, folder: &str) {
        self.verified_states(target);
        let _ = fs::remove_dir_all(self.path("../result"));
        self.ok(&format!("build {target}"));
        self.ok(&format!("artifact checkout --no-integrate --directory ../result {target}"));
        self.assert_same_files("../result", folder);
        self.verified_states(target);
        self.ok("cache verify");
        self.wait_for_cleanup(&self.path("../cache/buildstream"), OtherTempFolders::Empty, "a build");
    }

    #[track_caller]
    pub fn assert_same_files(&self, one: &str, other: &str) {
        let report = tool(
            Command::new("sh")
                .args(["-c", r#"diff -rq "$0" "$1" 2>&1 | head"#])
                .args([self.path(one), self.path(other)]),
        );
        assert_eq!(report, "");
    }
}
