use std::fmt::Display;
use std::io;

use serde::{Deserialize, Serialize};

/// A failure of the sandbox itself, as opposed to a command that ran and failed.
#[derive(Debug, thiserror::Error, Serialize, Deserialize)]
pub enum SandboxError {
    /// This host cannot run any sandbox until `fix` is applied.
    #[error("{problem}. {fix}")]
    Unavailable { problem: String, fix: String },
    /// Sandboxes work, but not with a FUSE root.
    #[error("{problem}. {fix}")]
    NoFuse { problem: String, fix: String },
    #[error("Cannot run '{command}' in the sandbox: {cause}")]
    Command { command: String, cause: String, missing: bool },
    #[error("{0}")]
    Setup(String),
}

pub(crate) type Result<T, E = SandboxError> = std::result::Result<T, E>;

pub(crate) trait Context<T> {
    /// Names the step that failed, to follow "Cannot".
    fn step(self, step: impl Display) -> Result<T>;

    /// As [`Context::step`], for a step that fails only when the host forbids sandboxes.
    fn prerequisite(self, step: impl Display) -> Result<T>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn step(self, step: impl Display) -> Result<T> {
        self.map_err(|error| SandboxError::Setup(format!("Cannot {step}: {}", error.into())))
    }

    fn prerequisite(self, step: impl Display) -> Result<T> {
        self.map_err(|error| SandboxError::Unavailable {
            problem: format!("Cannot {step}: {}", error.into()),
            fix: likely_fix(|name| std::fs::read_to_string(format!("/proc/sys/{name}")).ok()).to_owned(),
        })
    }
}

impl SandboxError {
    pub(crate) fn no_fuse(step: &str, cause: io::Error) -> Self {
        let fix = match cause.kind() {
            io::ErrorKind::NotFound => {
                "Run `sudo modprobe fuse`; a container must be started with `--device /dev/fuse`"
            }
            _ if cause.raw_os_error() == Some(libc::EACCES) => {
                "Give /dev/fuse its usual mode with `sudo chmod 666 /dev/fuse`; the package fuse3 has a udev \
                 rule for that"
            }
            _ => {
                "Run `sudo modprobe fuse`, and check that no security policy forbids FUSE; a container must be \
                 started with `--device /dev/fuse`"
            }
        };
        Self::NoFuse { problem: format!("Cannot {step}: {cause}"), fix: fix.to_owned() }
    }
}

fn likely_fix(sysctl: impl Fn(&str) -> Option<String>) -> &'static str {
    let is = |name, value| sysctl(name).is_some_and(|text| text.trim() == value);
    if is("kernel/apparmor_restrict_unprivileged_userns", "1") {
        "AppArmor restricts user namespaces on this host: give this program a profile with the rule \
         `userns,`, or run `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`"
    } else if is("kernel/unprivileged_userns_clone", "0") {
        "Allow user namespaces with `sudo sysctl kernel.unprivileged_userns_clone=1`"
    } else {
        "The sandbox needs Linux 5.9 or later with user namespaces: check that the sysctl \
         user.max_user_namespaces is not 0, and start a container with `--privileged`"
    }
}

#[cfg(test)]
mod tests {
    use super::likely_fix;

    #[test]
    fn the_fix_follows_the_hosts_settings() {
        assert!(likely_fix(|name| name.contains("apparmor").then(|| "1\n".into())).contains("AppArmor"));
        assert!(likely_fix(|_| Some("0\n".into())).contains("unprivileged_userns_clone=1"));
        assert!(likely_fix(|_| None).contains("max_user_namespaces"));
    }
}
