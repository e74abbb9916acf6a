//! A project for tests that inject faults, and the check that it has recovered.

use std::fs;
use std::ops::Deref;
use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::leftovers::OtherTempFolders;
use super::process_tree::{descendants, is_alive};
use super::{Project, delete, files_under, sha256, tool, wait_until};

const FILES: &str = r#"
    //- app.bst
    kind: manual
    build-depends: [base.bst, library.bst]
    sources: [{kind: local, path: app}]
    config:
      install-commands:
      - for name in $(cd /library && echo *); do read line < /library/$name; echo "made $line" > %{install-root}/$name; done
      - cat note /integrated > %{install-root}/note
    //- app/note
    from the source
"#;

/// A project that has been built once, so that a build after a fault can be compared with that one.
///
/// `app.bst` makes a file from each one in `library.bst`, which has a tarball and an integration command.
pub struct FaultProject {
    project: Project,
    /// The states and digests after the first build, which had no faults.
    expected_digests: String,
    /// The path by which the test reaches the daemon's cache.
    pub cache: PathBuf,
}

impl Deref for FaultProject {
    type Target = Project;

    fn deref(&self) -> &Project {
        &self.project
    }
}

impl FaultProject {
    /// The number of files in `library.bst`.
    pub const SIZE: usize = 60;

    /// Writes the project, starts its daemon and builds it.
    pub fn new() -> Self {
        let project = Project::with_base(FILES);
        for number in 0..Self::SIZE {
            project.write(&format!("//- ../upstream/library/{number}\nline {number}"));
        }
        tool(
            Command::new("tar")
                .args(["-cf", "library.tar", "library"])
                .current_dir(project.path("../upstream")),
        );
        let tarball = project.path("../upstream/library.tar");
        project.write(&format!(
            "
            //- library.bst
            kind: import
            sources: [{{kind: tar, url: 'file://{}', ref: {}, base-dir: ''}}]
            public: {{bst: {{integration-commands: ['echo integrated > /integrated']}}}}
            ",
            tarball.display(),
            sha256(&tarball)
        ));
        fs::create_dir(project.path("../tmp")).unwrap();
        let mut built =
            Self { cache: project.path("../cache/buildstream"), project, expected_digests: String::new() };
        built.start_daemon();
        built.ok("build app.bst");
        built.expected_digests = built.digests();
        built
    }

    fn digests(&self) -> String {
        self.ok("show --format '%{name} %{state} %{artifact-cas-digest}' app.bst")
    }

    /// The processes that the daemon runs, parents first.
    pub fn processes(&self) -> Vec<Pid> {
        descendants(self.daemon_pid())
    }

    pub fn start_daemon(&self) {
        let mut start = self.client("daemon start");
        start.env("TMPDIR", self.path("../tmp"));
        self.start(start).finish().ok();
    }

    /// Kills the daemon, and waits until it and all that it ran have ended.
    #[track_caller]
    pub fn kill_daemon(&self, daemon: Pid) {
        let mut processes = descendants(daemon);
        processes.push(daemon);
        kill(daemon, Signal::SIGKILL).unwrap();
        wait_until("the daemon's processes to end", || !processes.iter().any(|it| is_alive(*it)));
    }

    /// Empties the cache of all but the folders of running processes.
    pub fn clear_cache(&self) {
        for folder in
            ["cas", "artifacts", "elementsources", "source_protos", "sources", "logs", "bstd/records"]
        {
            delete(&self.cache.join(folder));
        }
    }

    pub fn blobs(&self) -> Vec<PathBuf> {
        files_under(&self.cache.join("cas/objects"))
    }

    /// Asserts that nothing is left over, that a build matches the first one, and that the cache is valid.
    #[track_caller]
    pub fn assert_recovered(&self, after: &str) {
        let state = self.show("app.bst", "state");
        assert_ne!(state, "failed", "after {after}");
        self.assert_no_leftovers(after);
        self.ok("build --deps all app.bst");
        assert_eq!(self.digests(), self.expected_digests, "after {after}");
        self.ok("cache verify");
    }

    #[track_caller]
    pub fn assert_no_leftovers(&self, after: &str) {
        self.wait_for_cleanup(&self.cache, OtherTempFolders::Removed, after);
    }
}
