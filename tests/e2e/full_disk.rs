//! A disk that runs full: a small tmpfs, which only the daemon sees.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use crate::harness::{FaultProject, Output, Running, TEST_MOUNT_SOURCE, setting, sha256, skip, tool};

const PAGE: u64 = 4096;

struct SmallDisk {
    /// The path by which the test reaches the disk.
    path: PathBuf,
    _daemon: Running,
}

impl SmallDisk {
    fn mount(project: &FaultProject, folder: &str) -> Option<Self> {
        let folder = project.path(folder);
        fs::create_dir_all(&folder).unwrap();
        let mount = format!("mount -t tmpfs -o size=32m,nr_inodes=4000 {TEST_MOUNT_SOURCE} \"$0\"");
        let arguments = format!("-Urm sh -c '{mount} && exec \"$1\"'");
        let wrapper = || {
            let mut wrapper = project.command("unshare".as_ref(), &arguments);
            wrapper.arg(&folder);
            wrapper
        };
        // A missing program fails the test. A kernel that refuses only skips it.
        for program in ["unshare", "mount"] {
            tool(Command::new(program).arg("--version"));
        }
        if !Command::output(wrapper().arg("true")).is_ok_and(|it| it.status.success()) {
            skip("a kernel that allows mounting a tmpfs in a user namespace");
            return None;
        }
        let _daemon = project.wrap_daemon(wrapper());
        Some(Self {
            path: format!("/proc/{}/root{}", project.daemon_pid(), folder.display()).into(),
            _daemon,
        })
    }

    fn for_cache() -> Option<(FaultProject, Self)> {
        let mut project = FaultProject::new();
        project.configure("cache: {reserved-disk-space: 0}");
        let disk = Self::mount(&project, "../cache")?;
        project.cache = disk.path.join("buildstream");
        Some((project, disk))
    }

    fn leave_pages(&self, pages: u64) {
        fs::create_dir(self.path.join("ballast")).unwrap();
        let mut file = File::create(self.path.join("ballast/file")).unwrap();
        while file.write_all(&[1; 1 << 16]).is_ok() {}
        file.set_len(file.metadata().unwrap().len() - pages * PAGE).unwrap();
    }

    fn leave_inodes(&self, inodes: u64) {
        fs::create_dir(self.path.join("ballast")).unwrap();
        let file = |number: u64| self.path.join(format!("ballast/{number}"));
        (0..).find(|number| File::create(file(*number)).is_err());
        (0..inodes).for_each(|number| fs::remove_file(file(number)).unwrap());
    }

    fn clear(&self) {
        fs::remove_dir_all(self.path.join("ballast")).unwrap();
    }
}

#[track_caller]
fn assert_reports_full_disk(output: Output) {
    let text = output.exits(255).stderr;
    assert!(text.contains("No space left on device") || text.contains("ran out of space"), "{text}");
}

/// Leaves more and more room, until `command` gets through. `BSTD_TEST_DISK_STEP` makes the steps finer.
fn retry_with_more_room(leave: fn(&SmallDisk, u64), step: u64, before: &[&str], command: &str) {
    let Some((project, disk)) = SmallDisk::for_cache() else { return };
    let step = setting("BSTD_TEST_DISK_STEP", step);
    for room in (0..).step_by(step as usize) {
        project.clear_cache();
        before.iter().for_each(|line| drop(project.ok(line)));
        project.assert_no_leftovers("a build");
        leave(&disk, room);
        let output = project.run(command);
        let got_through = output.code == Some(0);
        if !got_through {
            println!("{command} with {room}: {}", output.report);
            assert_reports_full_disk(output);
        }
        disk.clear();
        project.assert_recovered(&format!("{command} with room for {room}"));
        if got_through {
            return assert_ne!(room, 0);
        }
    }
}

const INPUTS: [&str; 2] = ["build base.bst library.bst", "source fetch app.bst"];

#[test]
fn in_a_fetch() {
    retry_with_more_room(SmallDisk::leave_pages, 35, &[], "source fetch library.bst");
}

#[test]
fn in_a_build() {
    retry_with_more_room(SmallDisk::leave_pages, 190, &INPUTS, "build app.bst");
}

#[test]
fn of_inodes() {
    retry_with_more_room(SmallDisk::leave_inodes, 200, &INPUTS, "build app.bst");
}

#[test]
fn a_command_that_runs_out_is_told_from_one_that_is_wrong() {
    let Some((project, _disk)) = SmallDisk::for_cache() else { return };
    let build = |script: &str| {
        project.write(&format!("//- greedy.bst\nkind: manual\nbuild-depends: [base.bst]\nconfig:\n  build-commands:\n  - {script}"));
        project.run("build greedy.bst")
    };
    for script in [
        "cat /dev/zero > large 2> /dev/null",
        "dd if=/dev/zero of=large bs=1M || { rm large; false; }",
        "while echo -n > $((n += 1)); do true; done 2> /dev/null; false",
        // Its log fills the disk.
        "head -c 40000000 /dev/zero; false",
    ] {
        let output = build(script).job_fails("cas", "cache-too-full");
        output.says("the cache's disk ran out of space").says("This failure is not cached");
        assert_eq!(project.show("greedy.bst", "state"), "buildable", "{script}");
        fs::remove_dir_all(project.cache.join("logs")).unwrap();
    }
    build("exit 1").job_fails("sandbox", "command-failed");
    assert_eq!(project.show("greedy.bst", "state"), "failed");
    project.assert_recovered("commands that filled the disk");
}

#[test]
fn a_collection_needs_no_room() {
    let Some((project, disk)) = SmallDisk::for_cache() else { return };
    for leave in [SmallDisk::leave_pages, SmallDisk::leave_inodes] {
        project.ok("build app.bst");
        project.ok("artifact delete app.bst");
        project.assert_no_leftovers("a build");
        leave(&disk, 0);
        let before = project.blobs().len();
        project.ok("cache gc");
        assert!(project.blobs().len() < before);
        disk.clear();
        project.assert_recovered("a collection on a full disk");
    }
}

#[test]
fn a_track_leaves_the_file_as_it_was() {
    let project = FaultProject::new();
    let Some(disk) = SmallDisk::mount(&project, "small") else { return };
    let (file, tarball) = (disk.path.join("tracked.bst"), project.path("../upstream/library.tar"));
    let text = format!("kind: import\nsources:\n- kind: tar\n  url: file://{}\n", tarball.display());
    for leave in [SmallDisk::leave_pages, SmallDisk::leave_inodes] {
        fs::write(&file, &text).unwrap();
        leave(&disk, 0);
        assert_reports_full_disk(project.run("source track small/tracked.bst"));
        assert_eq!(fs::read_to_string(&file).unwrap(), text);
        disk.clear();
        project.ok("source track small/tracked.bst");
        assert_eq!(fs::read_to_string(&file).unwrap(), format!("{text}  ref: {}\n", sha256(&tarball)));
        assert_eq!(fs::read_dir(&disk.path).unwrap().count(), 1);
    }
}
