//! A daemon in user and mount namespaces of its own, where limits and mounts affect nothing else.

use std::path::Path;
use std::process::Command;

use crate::harness::{Project, Running, tool};

pub struct NamespacedDaemon<'a> {
    project: &'a Project,
    _daemon: Running,
}

impl<'a> NamespacedDaemon<'a> {
    /// Creates the namespaces, runs `script` in them, and then starts the daemon there.
    pub fn start(project: &'a Project, script: &str) -> Self {
        let mut unshare = project.command(Path::new("unshare"), "--user --map-root-user --mount sh -ec");
        unshare.arg(format!("{script}\ncd /\nexec \"$0\""));
        Self { project, _daemon: project.wrap_daemon(unshare) }
    }

    /// Runs a script in the namespaces, in the project's folder.
    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        let mut nsenter = Command::new("nsenter");
        nsenter.args(["--user", "--mount", "--preserve-credentials", "--target"]);
        nsenter.arg(self.project.daemon_pid().to_string()).args(["sh", "-ec"]);
        tool(nsenter.arg(format!("cd \"$0\"\n{script}")).arg(self.project.root()))
    }
}

impl Drop for NamespacedDaemon<'_> {
    fn drop(&mut self) {
        self.project.run("daemon stop");
    }
}

/// A script that sets the limit on `watches` or `instances`.
pub fn limit(what: &str, most: usize) -> String {
    format!("echo {most} > /proc/sys/user/max_inotify_{what}")
}
