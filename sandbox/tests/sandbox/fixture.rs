use std::fs;
use std::io::{self, PipeReader};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use bstd_sandbox::{Child, Helper, Root, Sandbox, SandboxError, Streams};
use tempfile::TempDir;

const APPLETS: &str =
    "cat chmod grep hostname id ln ls mkdir mount mv nc setsid sh sleep stat touch true uname unshare";

/// A temporary folder with a busybox system in `root`.
pub struct Fixture(TempDir);

impl Fixture {
    pub fn new() -> Fixture {
        let fixture = Fixture(tempfile::Builder::new().prefix(r"odd:name,\ =").tempdir().unwrap());
        for folder in ["root/bin", "root/dev", "root/proc", "root/tmp"] {
            fixture.folder(folder);
        }
        let search_path = std::env::var_os("PATH").unwrap();
        let busybox = std::env::split_paths(&search_path)
            .map(|folder| folder.join("busybox"))
            .find(|path| path.exists());
        fixture.install(
            &busybox.expect("these tests need a static busybox on PATH; tests/run installs one"),
            "root/bin/busybox",
        );
        for applet in APPLETS.split(' ') {
            symlink("busybox", fixture.path("root/bin").join(applet)).unwrap();
        }
        fixture
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.0.path().join(relative)
    }

    pub fn folder(&self, relative: &str) -> PathBuf {
        fs::create_dir_all(self.path(relative)).unwrap();
        self.path(relative)
    }

    /// A copy written by this process could still be open in a child of another thread, and so not run.
    pub fn install(&self, program: &Path, relative: &str) {
        let mut install = Command::new("install");
        assert!(install.arg("-D").arg(program).arg(self.path(relative)).status().unwrap().success());
    }

    pub fn shell(&self, script: &str) -> Sandbox {
        shell(self.path("root"), script)
    }
}

pub fn shell(root: PathBuf, script: &str) -> Sandbox {
    let arguments = ["sh", "-ec", script].map(String::from).to_vec();
    let mut sandbox = Sandbox::new(Root::Folder { path: root, read_only: vec!["/".into()] }, arguments);
    sandbox.environment.push(("PATH".into(), "/bin".into()));
    sandbox
}

/// The pipe ends when the last process in the sandbox does.
pub fn start(sandbox: Sandbox) -> (Child, PipeReader) {
    let (reader, writer) = io::pipe().unwrap();
    let streams = Streams { stdin: None, stdout: writer.try_clone().unwrap().into(), stderr: writer.into() };
    (Helper::start().unwrap().run(sandbox, streams).unwrap(), reader)
}

pub fn run(sandbox: Sandbox) -> Result<(i32, String), SandboxError> {
    let (child, reader) = start(sandbox);
    let output = io::read_to_string(reader).unwrap();
    Ok((child.wait()?, output))
}

#[track_caller]
pub fn output(sandbox: Sandbox) -> String {
    let (code, output) = run(sandbox).unwrap();
    assert_eq!(code, 0, "{output}");
    output
}
