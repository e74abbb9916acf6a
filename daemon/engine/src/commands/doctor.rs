//! `doctor`: what the daemon needs of the host.

use std::process::{Command, Stdio};

use CheckResult::{Broken, Good, Limited};
use bstd_base::Bytes;
use bstd_executor::{ExecutorError, SandboxError};
use bstd_graph::config::SandboxSetting;

use crate::cache::quota::Limits;
use crate::request::Request;

/// Enough inotify watches for a few large projects with a few workspaces.
const RECOMMENDED_WATCHES: u64 = 65_536;
const RECOMMENDED_INSTANCES: u64 = 128;
const RECOMMENDED_FREE_BYTES: u64 = 10 << 30;
const MIN_PYTHON: [u32; 2] = [3, 9];

/// The result of one check, with advice if it did not pass.
pub enum CheckResult {
    Good { finding: String },
    Limited { finding: String, fix: String },
    Broken { finding: String, fix: String },
}

/// Runs every check, and returns the results by name.
pub fn doctor(request: &Request) -> Vec<(&'static str, CheckResult)> {
    let executor = &request.cache.executor;
    let failure = executor.check_namespaces().err();
    let mut checks = vec![("namespaces", namespaces(failure.as_ref()))];
    checks.extend(
        failure.is_none().then(|| ("fuse", fuse(executor.check_fuse().err(), request.settings.sandbox))),
    );
    let sysctl =
        |name| std::fs::read_to_string(format!("/proc/sys/fs/inotify/{name}")).ok()?.trim().parse().ok();
    let limits = ["max_user_watches", "max_user_instances"].map(|name| sysctl(name).unwrap_or(0));
    checks.extend([("inotify", inotify(limits)), ("python", python(request)), ("disk", disk(request))]);
    // Programs may look for this check by its name.
    checks.push(("overlayfs", Good { finding: "The sandbox does not need it".into() }));
    checks
}

fn namespaces(failure: Option<&ExecutorError>) -> CheckResult {
    match failure {
        None => Good { finding: "A sandbox starts".into() },
        Some(ExecutorError::Sandbox(SandboxError::Unavailable { problem, fix })) => {
            Broken { finding: problem.clone(), fix: fix.clone() }
        }
        Some(error) => Broken {
            finding: format!("No sandbox could be tried: {error}"),
            fix: "Set 'cachedir' in buildstream.conf to a folder that you can write to".into(),
        },
    }
}

fn fuse(failure: Option<SandboxError>, setting: SandboxSetting) -> CheckResult {
    const COPIED: &str = "so each sandbox copies its whole root, and artifacts may differ from BuildStream's";
    let (problem, fix) = match failure {
        None if setting != SandboxSetting::Directories => {
            return Good { finding: "A sandbox mounts it".into() };
        }
        None => ("bstd.yaml turns it off".into(), "Remove 'sandbox: directories' from bstd.yaml".into()),
        Some(SandboxError::NoFuse { problem, fix } | SandboxError::Unavailable { problem, fix }) => {
            (problem, fix)
        }
        Some(error) => (error.to_string(), "Run `bstc doctor` again".into()),
    };
    match setting {
        SandboxSetting::Fuse => {
            Broken { finding: format!("{problem}, and bstd.yaml says 'sandbox: fuse'"), fix }
        }
        _ => Limited { finding: format!("{problem}, {COPIED}"), fix },
    }
}

fn inotify([watches, instances]: [u64; 2]) -> CheckResult {
    let finding = format!("You may have {watches} watches and {instances} instances");
    let too_low =
        [("watches", watches, RECOMMENDED_WATCHES), ("instances", instances, RECOMMENDED_INSTANCES)];
    let too_low = too_low.iter().filter(|(_, found, recommended)| found < recommended);
    let settings: Vec<_> =
        too_low.map(|(name, _, recommended)| format!("fs.inotify.max_user_{name}={recommended}")).collect();
    if settings.is_empty() {
        return Good { finding };
    }
    Limited {
        finding: format!("{finding}; past that, each request checks files itself"),
        fix: format!("Run `sudo sysctl {}`, and put the same in /etc/sysctl.d", settings.join(" ")),
    }
}

fn python(request: &Request) -> CheckResult {
    let mut command = Command::new("python3");
    command.args(["-c", "import sys; print(*sys.version_info[:2], sys.executable)"]).stdin(Stdio::null());
    let output = command.env_clear().envs(&*request.invocation.environment).output();
    let printed = output.map(|it| String::from_utf8_lossy(&it.stdout).trim().to_owned()).unwrap_or_default();
    let finding = match printed.splitn(3, ' ').collect::<Vec<_>>()[..] {
        [major, minor, path] => {
            let finding = format!("{path} is Python {major}.{minor}");
            if [major, minor].map(|number| number.parse().unwrap_or(0)) >= MIN_PYTHON {
                return Good { finding };
            }
            finding
        }
        _ => "No working python3 is on PATH".to_owned(),
    };
    let [major, minor] = MIN_PYTHON;
    Limited {
        finding: format!("{finding}, so only the core kinds work"),
        fix: format!("Put Python {major}.{minor} or later on PATH as python3"),
    }
}

fn disk(request: &Request) -> CheckResult {
    let fix = "Free some space (see `bstc cache du`), or change 'cachedir' or 'reserved-disk-space' in \
               buildstream.conf"
        .to_owned();
    let Limits { disk, reserved, .. } = match Limits::new(request.store(), request.config()) {
        Ok(limits) => limits,
        Err(error) => return Broken { finding: error.message.clone(), fix },
    };
    let cache = request.store().root().display();
    let finding = format!("{cache} has {} free, and {} must stay free", Bytes(disk.free), Bytes(reserved));
    match disk.free.checked_sub(reserved) {
        None => Broken { finding, fix },
        Some(..RECOMMENDED_FREE_BYTES) => Limited { finding, fix },
        Some(_) => Good { finding },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_inotify_limit_that_is_low_is_named() {
        assert!(matches!(inotify([100_000, 128]), Good { .. }));
        let Limited { fix, .. } = inotify([8192, 128]) else { panic!() };
        assert!(fix.contains("`sudo sysctl fs.inotify.max_user_watches=65536`"), "{fix}");
    }
}
