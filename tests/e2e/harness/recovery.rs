//! A project to inflict faults on, and the check that it has recovered.

use std::fs;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Project, Running, poll, sha256, tool, wait_until};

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

/// `app.bst` makes a file from each of those in `library.bst`, which has a tarball and an integration command.
pub struct Specimen {
    project: Project,
    /// What a build without faults gave.
    clean: String,
    /// Where the test reaches the cache.
    pub cache: PathBuf,
}

impl Deref for Specimen {
    type Target = Project;

    fn deref(&self) -> &Project {
        &self.project
    }
}

impl Specimen {
    pub const SIZE: usize = 60;

    /// It has been built once.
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
        let mut specimen =
            Self { cache: project.path("../cache/buildstream"), project, clean: String::new() };
        specimen.start_daemon();
        specimen.ok("build app.bst");
        specimen.clean = specimen.digests();
        specimen
    }

    fn digests(&self) -> String {
        self.ok("show --format '%{name} %{state} %{artifact-cas-digest}' app.bst")
    }

    /// Those that the daemon runs, parents first.
    pub fn processes(&self) -> Vec<Pid> {
        descendants(self.daemon_pid())
    }

    pub fn start_daemon(&self) {
        let mut start = self.client("daemon start");
        start.env("TMPDIR", self.path("../tmp"));
        self.start(start).finish().ok();
    }

    /// Replaces the daemon with one that `wrapper` runs. Its arguments go on with the daemon's program.
    pub fn wrap_daemon(&self, mut wrapper: Command) -> Running {
        self.ok("daemon stop");
        wrapper.arg(self.binary("bstd"));
        let daemon = self.start(wrapper);
        wait_until("the daemon to be ready", || daemon.stdout().contains("ready"));
        daemon
    }

    /// Waits until the daemon and all that it ran have gone.
    #[track_caller]
    pub fn kill_daemon(&self, daemon: Pid) {
        let mut doomed = descendants(daemon);
        doomed.push(daemon);
        kill(daemon, Signal::SIGKILL).unwrap();
        wait_until("the daemon's processes to end", || !doomed.iter().any(|it| is_alive(*it)));
    }

    /// Empties the cache of all but the folders of running processes.
    pub fn forget_results(&self) {
        for folder in
            ["cas", "artifacts", "elementsources", "source_protos", "sources", "logs", "bstd/records"]
        {
            delete(&self.cache.join(folder));
        }
    }

    pub fn blobs(&self) -> Vec<PathBuf> {
        files_under(&self.cache.join("cas/objects"))
    }

    /// Nothing of earlier work is left over, and a build gives what the clean one gave, in a sound cache.
    #[track_caller]
    pub fn assert_recovered(&self, after: &str) {
        let state = self.show("app.bst", "state");
        assert_ne!(state, "failed", "after {after}");
        self.assert_tidy(after);
        self.ok("build --deps all app.bst");
        assert_eq!(self.digests(), self.clean, "after {after}");
        self.ok("cache verify");
    }

    #[track_caller]
    pub fn assert_tidy(&self, after: &str) {
        let daemon = self.daemon_pid();
        let is_tidy = poll(|| self.leftovers(daemon).is_empty().then_some(()));
        assert!(is_tidy.is_some(), "after {after}: {:#?}", self.leftovers(daemon));
    }

    fn leftovers(&self, daemon: Pid) -> Vec<String> {
        let mut paths = entries(&self.path("../tmp"));
        paths.extend(entries(&self.cache.join("tmp")));
        for folder in entries(&self.cache.join("bstd/tmp")) {
            if name(&folder).starts_with(&format!("{daemon}-")) {
                paths.extend(entries(&folder).into_iter().filter(|it| name(it) != "unsynced"));
            } else {
                paths.push(folder);
            }
        }
        let is_partial =
            |name: &str| name.starts_with(".tmp") || name.contains("partial") || name.ends_with(".retired");
        paths.extend(
            [self.root(), self.cache.clone()]
                .iter()
                .flat_map(|it| all_under(it))
                .filter(|it| is_partial(&name(it))),
        );

        let mut found: Vec<_> = paths.iter().map(|it| it.display().to_string()).collect();
        found.extend(descendants(daemon).iter().map(|it| format!("process {it}")));
        let (mounts, home) = (fs::read_to_string("/proc/self/mountinfo").unwrap(), self.path("../"));
        found.extend(mounts.lines().filter(|it| it.contains(home.to_str().unwrap())).map(String::from));
        found
    }
}

/// Tries again if the daemon adds to a folder meanwhile.
pub fn delete(path: &Path) {
    wait_until("a deletion", || Command::new("rm").arg("-rf").arg(path).output().unwrap().status.success());
}

fn name(path: &Path) -> String {
    path.file_name().unwrap().to_string_lossy().into_owned()
}

pub(super) fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.path()).collect()
}

/// Bears with files that come and go meanwhile.
fn all_under(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        found.push(entry.path());
        if entry.file_type().is_ok_and(|it| it.is_dir()) {
            found.extend(all_under(&entry.path()));
        }
    }
    found
}

/// All but folders, sorted.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut files = all_under(folder);
    files.retain(|it| it.symlink_metadata().is_ok_and(|it| !it.is_dir()));
    files.sort();
    files
}

/// The state and the parent of a process or thread.
fn stat(folder: &Path) -> Option<(char, Pid)> {
    let text = fs::read_to_string(folder.join("stat")).ok()?;
    let mut fields = text.rsplit_once(") ")?.1.split(' ');
    Some((fields.next()?.chars().next()?, Pid::from_raw(fields.next()?.parse().ok()?)))
}

fn is_alive(process: Pid) -> bool {
    let threads = entries(format!("/proc/{process}/task").as_ref());
    threads.iter().filter_map(|it| stat(it)).any(|(state, _)| state != 'Z')
}

pub(super) fn descendants(ancestor: Pid) -> Vec<Pid> {
    let with_parent = |folder: &PathBuf| Some((Pid::from_raw(name(folder).parse().ok()?), stat(folder)?.1));
    let processes: Vec<_> = entries("/proc".as_ref()).iter().filter_map(with_parent).collect();
    let (mut found, mut next) = (vec![ancestor], 0);
    while let Some(&parent) = found.get(next) {
        found.extend(processes.iter().filter(|(_, its)| *its == parent).map(|(child, _)| *child));
        next += 1;
    }
    found.split_off(1)
}
