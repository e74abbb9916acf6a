//! A build that the kernel kills for lack of memory, in a small cgroup below the test's own.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::harness::{FaultProject, skip, wait_until};

struct Cgroup {
    folder: PathBuf,
    limit_file: &'static str,
}

impl Cgroup {
    fn create() -> Option<Self> {
        fs::read_to_string("/proc/self/cgroup").ok()?.lines().find_map(|line| {
            let (parent, limit_file, swap_file) = match line.split_once(':')?.1.split_once(':')? {
                ("", own) => (format!("/sys/fs/cgroup{own}"), "memory.max", "memory.swap.max"),
                ("memory", own) => {
                    (format!("/sys/fs/cgroup/memory{own}"), "memory.limit_in_bytes", "memory.swappiness")
                }
                _ => return None,
            };
            Path::new(&parent).join("cgroup.procs").exists().then_some(())?;
            let group =
                Self { folder: TempDir::with_prefix_in("bstd-test-", parent).ok()?.keep(), limit_file };
            fs::write(group.folder.join(swap_file), "0").is_ok().then_some(group)
        })
    }

    fn limit(&self, size: &str) {
        fs::write(self.folder.join(self.limit_file), size).unwrap();
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        wait_until("the cgroup to empty", || fs::remove_dir(&self.folder).is_ok());
    }
}

#[test]
fn a_kill_for_lack_of_memory_is_named_and_not_cached() {
    let Some(group) = Cgroup::create() else {
        return skip("permission to create a memory cgroup below its own");
    };
    let project = FaultProject::new();
    project.write(
        "
        //- hungry.bst
        kind: manual
        build-depends: [base.bst]
        config: {build-commands: ['dd if=/dev/zero of=/dev/null bs=300M count=1']}
        //- wrong.bst
        kind: manual
        build-depends: [base.bst]
        config: {build-commands: ['echo Killed; false']}
        ",
    );
    group.limit("200M");
    let mut wrapper = project.command("sh".as_ref(), "-c 'echo $$ > \"$0\" && exec \"$1\"'");
    wrapper.arg(group.folder.join("cgroup.procs"));
    let _daemon = project.wrap_daemon(wrapper);

    project.run("build hungry.bst").job_fails("sandbox", "out-of-memory").says("lack of memory");
    assert_eq!(project.show("hungry.bst", "state"), "buildable");
    project.run("build wrong.bst").job_fails("sandbox", "command-failed");
    assert_eq!(project.show("wrong.bst", "state"), "failed");
    group.limit("600M");
    project.ok("build hungry.bst");
    project.assert_recovered("running out of memory");
}
