//! Finds out, by trying, what the host allows.

use std::fs::File;

use crate::channel::{Request, Task};
use crate::error::{Context, Result};
use crate::{Helper, Root, Sandbox, Streams};

/// Fails if no sandbox can run. `folder` becomes the root, and must hold `dev`, `proc` and `tmp`.
pub fn probe_namespaces(folder: &std::path::Path) -> Result<()> {
    run(Root::Folder { path: folder.to_owned(), read_only: Vec::new() }, Task::SetupOnly)
}

/// Fails with [`SandboxError::NoFuse`](crate::SandboxError::NoFuse) if a sandbox cannot mount a FUSE file
/// system.
pub fn probe_fuse() -> Result<()> {
    run(Root::Fuse, Task::MountOnly)
}

fn run(root: Root, task: Task) -> Result<()> {
    let null = || File::create("/dev/null").step("open /dev/null");
    let streams = Streams { stdin: None, stdout: null()?.into(), stderr: null()?.into() };
    Helper::start()?
        .send_request(&Request { sandbox: Sandbox::new(root, Vec::new()), task }, streams)?
        .wait()
        .map(drop)
}
